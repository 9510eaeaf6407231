// Several GPUs as one back end.
#include "backend/split.hpp"

#include <future>

namespace freemessage::detail {

void SplitResident::start(u64 first, u64 last) {
  // A long queue of launches blocks its caller, so each GPU gets a thread.
  std::vector<std::future<void>> queueing;
  queueing.reserve(parts_.size());
  for (Part& part : parts_)
    queueing.push_back(
        std::async(std::launch::async, &Resident::start, part.chains.get(), first, last));
  for (auto& each : queueing) each.get();
}

void SplitResident::wait() {
  for (Part& part : parts_) part.chains->wait();
}

void SplitResident::begin_fetch() {
  for (Part& part : parts_) part.chains->begin_fetch();
}

std::vector<double> SplitResident::fetch_some(std::span<const u32> chains) {
  std::vector<double> some(chains.size() * fields_);
  size_t done = 0;
  for (Part& part : parts_) {
    std::vector<u32> own;
    for (size_t n = done; n < chains.size() && chains[n] < part.first + part.count; ++n)
      own.push_back(static_cast<u32>(chains[n] - part.first));
    if (!own.empty()) spread(part.chains->fetch_some(own), some.data() + done, chains.size());
    done += own.size();
  }
  return some;
}

void SplitResident::spread(const std::vector<double>& own, double* out, size_t stride) const {
  const size_t count = own.size() / fields_;
  for (size_t field = 0; field < fields_; ++field)
    std::copy_n(&own[field * count], count, out + field * stride);
}

void SplitResident::collect(void (Resident::*fetch_own)(double*), double* state) {
  std::vector<std::vector<double>> own;
  for (Part& part : parts_)
    std::invoke(fetch_own, *part.chains, own.emplace_back(part.count * fields_).data());
  for (size_t n = 0; n < parts_.size(); ++n) spread(own[n], state + parts_[n].first, count_);
}

namespace {

class SplitBackend final : public Backend {
 public:
  explicit SplitBackend(std::vector<std::unique_ptr<Backend>> parts) : parts_(std::move(parts)) {
    for (const auto& part : parts_) weights_.push_back(static_cast<double>(part->capacity()));
  }

  [[nodiscard]] Json describe() const override {
    Json whole = parts_[0]->describe();
    for (size_t i = 1; i < parts_.size(); ++i) {
      const Json part = parts_[i]->describe();
      whole["description"] = display(whole["description"]) + "; " + display(part["description"]);
      for (const Json& device : part["devices"]) whole["devices"].push_back(device);
    }
    return whole;
  }

  [[nodiscard]] size_t capacity() const override { return parts_.size() * parts_[0]->capacity(); }
  [[nodiscard]] bool is_wide() const override { return parts_[0]->is_wide(); }

  std::unique_ptr<Resident> hold(const Request& request) override {
    std::vector<SplitResident::Part> held;
    std::vector<Share> shares = Share::cut(request, weights_);
    for (size_t i = 0; i < parts_.size(); ++i) {
      if (shares[i].config.empty()) continue;
      held.push_back(
          {parts_[i]->hold(shares[i].request(request)), shares[i].first, shares[i].config.size()});
      if (!held.back().chains) return nullptr;
    }
    return std::make_unique<SplitResident>(std::move(held), request);
  }

  void execute(const Request& request) override {
    std::vector<Share> shares = Share::cut(request, weights_);
    std::vector<std::future<void>> running;
    for (size_t i = 0; i < parts_.size(); ++i) {
      if (shares[i].config.empty()) continue;
      running.push_back(std::async(std::launch::async, [&, i] {
        parts_[i]->execute(shares[i].request(request));
        shares[i].give_back(request);
      }));
    }
    for (auto& part : running) part.get();
  }

  std::vector<float> add_up(const DirectionSum& sum, int threads) override {
    return parts_[sum.source.replicate % parts_.size()]->add_up(sum, threads);
  }

  void sort(std::span<std::vector<double>> columns) override { parts_[0]->sort(columns); }
  Totaller totaller(const ChainTable& table, int threads) override {
    return parts_[0]->totaller(table, threads);
  }

 private:
  std::vector<std::unique_ptr<Backend>> parts_;
  std::vector<double> weights_;
};

}  // namespace

std::unique_ptr<Backend> make_split_backend(std::vector<std::unique_ptr<Backend>> parts) {
  if (parts.size() == 1) return std::move(parts[0]);
  return std::make_unique<SplitBackend>(std::move(parts));
}

}  // namespace freemessage::detail
