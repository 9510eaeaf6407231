#include "backend/backend.hpp"

#include <numeric>

#include "freemessage/detail/score.hpp"

namespace freemessage::detail {

int Task::input_fields() const { return scoring ? shape.dimension : state_size(shape); }
int Task::output_fields() const {
  return scoring ? kFields<Score> + static_cast<int>(kept) : input_fields();
}

void Backend::sort(std::vector<double>& values) { sort_numbers(values); }

Share::Share(const Request& whole, size_t from, size_t to)
    : first(from),
      config(whole.chains.config + from, whole.chains.config + to),
      replicate(whole.chains.replicate + from, whole.chains.replicate + to) {
  for (int field = 0; field < whole.task.input_fields(); ++field) {
    const double* row = whole.chains.input + whole.chains.index(field, 0);
    input.insert(input.end(), row + from, row + to);
  }
}

std::vector<Share> Share::cut(const Request& whole, std::span<const double> weights) {
  // Whole SIMD registers or warps go to each part, once there are enough for all. Each gets some
  // if it can, so that its speed stays known.
  const size_t count = whole.chains.count, parts = weights.size();
  const size_t grain = count >= 32 * parts ? 32 : 1, grains = (count + grain - 1) / grain;
  const size_t least = grains >= parts ? 1 : 0;
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  std::vector<Share> shares;
  double before = 0;
  for (size_t part = 0, from = 0; part < parts; ++part) {
    before += weights[part];
    const auto spare = static_cast<size_t>(
        std::lround(before / total * static_cast<double>(grains - least * parts)));
    const size_t to =
        part + 1 == parts ? count : std::min(count, (least * (part + 1) + spare) * grain);
    shares.emplace_back(whole, std::exchange(from, to), to);
  }
  return shares;
}

Request Share::request(const Request& whole) {
  output.resize(config.size() * whole.task.output_fields());
  Request part = whole;
  part.chains = {static_cast<int>(config.size()),
                 whole.chains.settings_size,
                 config.data(),
                 replicate.data(),
                 whole.chains.settings,
                 input.data(),
                 output.data()};
  return part;
}

void Share::give_back(const Request& whole) const {
  for (int field = 0; field < whole.task.output_fields(); ++field) {
    std::copy_n(output.data() + field * config.size(), config.size(),
                whole.chains.output + whole.chains.index(field, 0) + first);
  }
}

const int* stop_flag(const Options& options) {
  // The kernels read it with an atomic built-in, since they must not share std::atomic's code.
  static_assert(sizeof(std::atomic<int>) == sizeof(int) && std::atomic<int>::is_always_lock_free);
  static const std::atomic<int> never = 0;
  return reinterpret_cast<const int*>(options.stop == nullptr ? &never : options.stop);
}

std::vector<double> columns_of(const double* values, size_t chains, size_t fields,
                               std::span<const u32> chosen) {
  std::vector<double> some;
  some.reserve(fields * chosen.size());
  for (size_t field = 0; field < fields; ++field) {
    for (const u32 chain : chosen) some.push_back(values[field * chains + chain]);
  }
  return some;
}

}  // namespace freemessage::detail
