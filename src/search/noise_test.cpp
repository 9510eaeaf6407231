// Finds out whether the cost at a point is noisy, and whether its noise replays.
//
// It evaluates the point on some samples. If any two differ, it evaluates those again.
#include "search/stage.hpp"

namespace freemessage::detail::search {
namespace {

constexpr u64 kFewestLaps = 12;

bool are_the_same(double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); }

class NoiseTest final : public Stage {
 public:
  using Stage::Stage;

  void begin() override {
    if (can_pay(samples)) next = shared_.on_fresh_samples(Matrix::of_rows({site.centre}), samples);
    if (shared_.noise != Noise::unseen) next.first_sample = shared_.odd_sample;
  }

  void tell(const Batch& batch) override {
    const Batch asked = std::exchange(next, {});
    if (!first_.empty()) return compare(batch);
    value = shared_.merit(shared_.measure(batch)[0]);
    for (u32 n = 0;
         n < 2 && batch.first_sample == shared_.problem.first_sample && shared_.tested.rows() < 2;
         ++n) {
      Batch one{batch.points, 0, 1};
      for (size_t at = n; at < batch.values.size(); at += batch.samples)
        one.values.push_back(batch.values[at]);
      shared_.tested.append(shared_.measure(one)[0]);
    }
    // If a stage has seen these two samples differ, they must differ again.
    if (shared_.noise != Noise::unseen) shared_.noise = Noise::fresh;
    for (size_t at = 0; at < batch.values.size(); ++at) {
      const auto sample = static_cast<u32>(at % batch.samples);
      if (sample == 0 || are_the_same(batch.values[at], batch.values[at - 1])) continue;
      shared_.noise = Noise::replays;
      // Either of the two may be the odd one, as where noise strikes only now and then.
      for (size_t row = sample; row < batch.values.size(); row += batch.samples)
        first_.insert(first_.end(), {batch.values[row - 1], batch.values[row]});
      // A small budget goes to one trust region in either case.
      if (can_pay(kFewestLaps * shared_.lap()))
        next = {asked.points, asked.first_sample + sample - 1, 2};
      return;
    }
  }

 private:
  void compare(const Batch& again) {
    for (size_t at = 0; at < first_.size(); ++at) {
      // A sum on several threads may round in another order each time.
      const double change = std::abs(first_[at] - again.values[at]);
      if (are_the_same(first_[at], again.values[at]) ||
          change < kNegligible * std::abs(first_[at] - first_[at ^ 1]))
        continue;
      shared_.noise = Noise::fresh;
      deviation = std::fmax(deviation, change);
    }
  }

  void own_state(Archive& archive) override { archive("first", first_); }

  Vector first_;  // each output on the two samples that differed
};

}  // namespace

std::unique_ptr<Stage> make_noise_test(Shared& shared) {
  return std::make_unique<NoiseTest>(shared);
}

}  // namespace freemessage::detail::search
