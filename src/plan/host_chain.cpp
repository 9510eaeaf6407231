#include "plan/host_chain.hpp"

#include "freemessage/detail/chain.hpp"
#include "freemessage/detail/team.hpp"
#include "search/lattice.hpp"

namespace freemessage::detail {

StateLayout state_layout(const Shape& shape) {
  StateLayout layout;
  const auto add = [&](const char* owner, const char* name, u64 size) {
    layout.push_back({fmt::format("{}.{}", owner, name), size});
  };
  State<double, double*> state;
  each_field(
      shape, state, [&](const char* owner, const char* name, double&) { add(owner, name, 1); },
      [&](const char* owner, const char* name, double*&, int size) { add(owner, name, size); });
  return layout;
}

struct HostChain::Parts {
  using One = Lanes<double, 1>;

  Parts(const Group& group, const Shape& shape)
      : point(shape.dimension),
        scratch(point.data()),
        chain{shape,  group.geometry.data(), {shape.dimension}, nothing, settings, state, scratch,
              scratch} {}

  /// Gives the state's vectors their memory, on first use, and lists where each stored number goes.
  const std::vector<One*>& numbers() {
    if (!places.empty()) return places;
    vectors.resize(state_size(chain.shape));
    One* next = vectors.data();
    each_field(
        chain.shape, state, [&](const char*, const char*, One& value) { places.push_back(&value); },
        [&](const char*, const char*, One*& vector, int size) {
          vector = next;
          for (int i = 0; i < size; ++i) places.push_back(next++);
        });
    return places;
  }

  void copy_point(std::span<double> out) const {
    for (size_t i = 0; i < out.size(); ++i) out[i] = point[i].lane(0);
  }

  Settings<One> settings{};
  State<One, One*> state{};
  std::vector<One> point, vectors;
  std::vector<One*> places;
  One* scratch;
  int nothing = 0;  // in place of an oracle: the host evaluates no cost
  Chain<AnyParts, One, Solo<0>, int, One*> chain;
};

HostChain::HostChain(const Group& group, const Shape& shape)
    : group_(group), parts_(std::make_unique<Parts>(group, shape)) {}
HostChain::~HostChain() = default;

void HostChain::project(const Settings<double>& settings, std::span<double> point) {
  parts_->settings = bit_cast<Settings<Parts::One>>(settings);
  std::copy(point.begin(), point.end(), parts_->point.begin());
  parts_->chain.project(parts_->scratch);
  parts_->copy_point(point);
  if (!parts_->chain.shape.integer) return;
  const search::Region region(parts_->chain.shape, group_.geometry, settings);
  std::ranges::copy(search::Lattice(region).rounded(point), point.begin());
}

void HostChain::start(const Settings<double>& settings, std::span<const double> x, Tile& tile,
                      size_t chain) {
  const auto& numbers = parts_->numbers();
  parts_->settings = bit_cast<Settings<Parts::One>>(settings);
  for (Parts::One* number : numbers) *number = 0;
  std::copy(x.begin(), x.end(), parts_->state.x);
  start_chain(parts_->chain);
  for (size_t n = 0; n < numbers.size(); ++n) tile.at(n, chain) = numbers[n]->lane(0);
}

void HostChain::load(const Settings<double>& settings, const Tile& tile, size_t chain) {
  const auto& numbers = parts_->numbers();
  parts_->settings = bit_cast<Settings<Parts::One>>(settings);
  // Chains are loaded in order, from more rows than the processor follows by itself.
  const size_t count = tile.chains.size(), ahead = std::min<size_t>(16, count - 1 - chain);
  const double* stored = tile.state.data();
  for (Parts::One* number : numbers) {
    __builtin_prefetch(stored + chain + ahead);
    *number = stored[chain];
    stored += count;
  }
}

ChainFault HostChain::fault() const {
  const auto& fault = parts_->state.fault;
  return {static_cast<Fault>(fault.reason.lane(0)),
          fault.step_high.lane(0) * (1 << kFaultBits) + fault.step_low.lane(0)};
}

double HostChain::missing() const {
  const auto& fault = parts_->state.fault;
  if (parts_->chain.shape.on_nan == OnNan::stop) return kNaN;
  return fault.missing_high.lane(0) * (1 << kFaultBits) + fault.missing_low.lane(0);
}

void HostChain::last_iterate(std::span<double> out) const {
  for (size_t i = 0; i < out.size(); ++i) out[i] = parts_->state.x[i].lane(0);
}

void HostChain::answer(std::span<double> out) {
  auto& chain = parts_->chain;
  if (chain.shape.steps == 0) return last_iterate(out);
  chain.with_method([&](auto method) { method.answer(chain, parts_->scratch); });
  chain.project(parts_->scratch);
  parts_->copy_point(out);
}

void HostChain::answer_so_far(u64 step, std::span<double> out) {
  step < parts_->chain.shape.steps ? last_iterate(out) : answer(out);
}

void HostChain::report(const std::function<void(std::string_view, double)>& note) {
  auto& chain = parts_->chain;
  if (chain.shape.steps == 0) return;
  chain.with_schedule([&](auto schedule) {
    schedule.report(chain,
                    [&](const char* name, const Parts::One& value) { note(name, value.lane(0)); });
  });
}

}  // namespace freemessage::detail
