#include "backend/backend.hpp"

#include "backend/balance.hpp"
#include "backend/probes.hpp"
#include "backend/values.hpp"
#include "freemessage/detail/score.hpp"

namespace freemessage::detail {

int Task::settings_size() const {
  const int around = work == Work::probes ? 2 + (has_given_direction ? 2 : 1) * shape.dimension : 0;
  return kFields<Settings> + shape.parameters + around;
}

int Task::input_fields() const {
  if (work == Work::probes) return 1 + static_cast<int>(samples);
  if (work == Work::steps) return state_size(shape);
  if (work == Work::items) return state_size(shape) + 1;
  return shape.dimension + (work == Work::values ? 1 : work == Work::calls ? 2 : 0);
}

int Task::output_fields() const {
  if (work == Work::score) return kFields<Score> + static_cast<int>(kept);
  if (work == Work::values) return (1 + shape.outputs) * static_cast<int>(samples);
  if (work == Work::probes) return 2 * (1 + shape.outputs) * static_cast<int>(samples);
  if (work == Work::items) return ItemCosts::kEach * static_cast<int>(samples);
  return work == Work::calls ? 2 + shape.outputs : input_fields();
}

void Backend::evaluate(const Demands& demands) { evaluate_by_requests(*this, demands); }

std::vector<float> Backend::add_up(const DirectionSum& sum, int threads) {
  return add_up_on_host(sum, threads);
}

void Backend::call(const Group& group, const Query& query, std::span<double> answers) {
  group.problem->cost.external(query, answers);
}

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
  std::vector<Share> shares;
  size_t from = 0;
  for (const size_t count : deal(whole.chains.count, weights)) {
    shares.emplace_back(whole, from, from + count);
    from += count;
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
