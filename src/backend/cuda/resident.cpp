#include "backend/cuda/resident.hpp"

#include "backend/cuda/layout.hpp"

namespace freemessage::detail {
namespace {

template <class T>
class GpuResident final : public Resident {
 public:
  GpuResident(Device& device, const Request& request, const std::string& forced)
      : device_(device),
        steps_(device.context),
        lists_(device.stream, request),
        count_(request.chains.count),
        fields_(request.task.input_fields()),
        choice_(choose_kernel(*request.group, request.task.shape, forced)) {
    const Group& group = *request.group;
    const Shape& shape = request.task.shape;
    const Context& context = device.context;
    place_state(request);
    const std::vector<T> geometry(group.geometry.begin(), group.geometry.end());
    geometry_ = device.stream.upload(geometry.data(), geometry.size(), "the domain");
    scratch_ =
        context.allocate(count_ * choice_.scratch_per_chain() * sizeof(T), "the chains' vectors");
    sums_ = context.allocate(count_ * choice_.partial_sums_per_chain(shape) * sizeof(T),
                             "the minibatch's sums");
    lists_.chains.input = lists_.chains.output = items_of<double>(state_);
    launch_.task = {
        shape, lists_.chains, device.table<T>(request.rows()), items_of<T>(geometry_), 0, 0};
    launch_.scratch = items_of<T>(scratch_);
    launch_.scratch_size = choice_.scratch_size;
    launch_.partial_sums = items_of<T>(sums_);
    launch_.blocks_per_chain = choice_.blocks_per_chain;
    std::copy_n(geometry.begin(), std::min<size_t>(geometry.size(), kMostBoundsInLaunch),
                launch_.bounds);
    make_room_for_draws(request, forced);

    const Cost& cost = group.problem->cost;
    if (cost.cuda != nullptr) {
      require_precompiled(shape);
      run_ = device.precompiled(precompiled_kernel(*cost.cuda, choice_, sizeof(T) == 4), cost);
      return;
    }
    const std::string role = choice_.draws_ahead ? "thread, drawn ahead"
                             : choice_.blocks_per_chain > 1
                                 ? std::string(choice_.name()) + ", over several blocks"
                                 : choice_.name();
    const Module& module = device.compiled(advance_source(group, shape, choice_), cost, role);
    run_ = module.kernel("run");
    if (choice_.draws_ahead) draw_ = module.kernel("draw");
  }

  void start(u64 first, u64 last) override {
    const u64 most = choice_.draws_ahead ? drawn_steps_ : choice_.blocks_per_chain > 1 ? 1 : last;
    for (; first < last; first = launch_.task.last) {
      launch_.task.first = first;
      launch_.task.last = first + std::min(most, last - first);
      if (choice_.draws_ahead)
        steps_.launch(draw_, KernelChoice{}.blocks((launch_.task.last - first) * drawing_threads_),
                      kChainsPerBlock, &launch_);
      if (choice_.blocks_per_chain > 1)
        launch_parts();
      else
        steps_.launch(run_, choice_.blocks(count_), choice_.threads, &launch_);
    }
  }

  void wait() override { steps_.wait(); }

  /// Later steps would change the state under a slow copy to the host, so that reads a quick copy.
  void begin_fetch() override {
    const size_t bytes = count_ * fields_ * sizeof(double);
    if (!snapshot_) {
      snapshot_ = device_.context.allocate(bytes, "a checkpoint");
      pinned_ = device_.context.allocate_pinned(bytes);
    }
    steps_.copy_within(snapshot_.get(), state_.get(), bytes);
    device_.stream.follow(steps_);
    device_.stream.copy_out(pinned_, snapshot_.get(), bytes);
  }

  void end_fetch(double* state) override {
    device_.stream.wait();
    std::copy_n(items_of<double>(pinned_), count_ * fields_, state);
  }

  void fetch(double* state) override { steps_.download(state, state_, count_ * fields_); }

  std::vector<double> fetch_some(std::span<const u32> chains) override {
    std::vector<double> some(chains.size() * fields_);
    if (const Kernel kernel = device_.tool("gather"); kernel.function != nullptr) {
      steps_.download(some.data(), gathered(kernel, state_, count_, chains), some.size());
      return some;
    }
    std::vector<double> all(count_ * fields_);
    fetch(all.data());
    return columns_of(all.data(), count_, fields_, chains);
  }

 private:
  /// One step of chains that have several blocks each.
  void launch_parts() {
    using Part = typename AdvanceLaunch<T>::Part;
    const Shape& shape = launch_.task.shape;
    const bool is_wide = choice_.layout == Layout::dimension;
    const int round = is_wide ? choice_.blocks_per_chain : shape.items();
    for (launch_.first_item = 0; launch_.first_item < shape.items(); launch_.first_item += round) {
      for (const Part part : {Part::bases, Part::terms, Part::total}) {
        if (part == Part::bases && !(is_wide && shape.directions > 1)) continue;
        launch_.part = part;
        steps_.launch(run_, count_ * (part == Part::total ? 1 : choice_.blocks_per_chain),
                      choice_.threads, &launch_);
      }
    }
  }

  DeviceBuffer gathered(Kernel kernel, const DeviceBuffer& from, size_t count,
                        std::span<const u32> chosen) {
    const DeviceBuffer places = steps_.upload(chosen.data(), chosen.size(), "the list of chains");
    DeviceBuffer to =
        device_.context.allocate(chosen.size() * fields_ * sizeof(double), "the chains' state");
    GatherLaunch argument{items_of<double>(from), items_of<double>(to),
                          items_of<u32>(places),  count,
                          chosen.size(),          fields_};
    steps_.launch(kernel, KernelChoice{}.blocks(chosen.size() * fields_), kChainsPerBlock,
                  &argument);
    steps_.wait();
    return to;
  }

  /// Chains of one configuration usually start alike. Then one state crosses the bus for them all.
  void place_state(const Request& request) {
    const Chains& chains = request.chains;
    std::vector<u32> leaders, leader_of(count_);  // a chain of each configuration; places there
    std::map<u32, u32> places;
    for (u32 chain = 0; chain < count_; ++chain) {
      const auto [place, fresh] = places.try_emplace(chains.config[chain], leaders.size());
      if (fresh) leaders.push_back(chain);
      leader_of[chain] = place->second;
    }
    bool are_alike = request.task.first == 0 && 2 * leaders.size() <= count_;
    for (size_t field = 0; field < fields_ && are_alike; ++field) {
      const double* row = chains.input + field * count_;
      for (size_t chain = 0; chain < count_; ++chain)
        are_alike =
            are_alike && bit_cast<u64>(row[chain]) == bit_cast<u64>(row[leaders[leader_of[chain]]]);
    }
    const Kernel kernel = are_alike ? device_.tool("gather") : Kernel{};
    if (kernel.function == nullptr) {
      state_ = steps_.upload(chains.input, count_ * fields_, "the chains' state");
      return;
    }
    const std::vector<double> starts = columns_of(chains.input, count_, fields_, leaders);
    state_ = gathered(kernel, steps_.upload(starts.data(), starts.size(), "the starts"),
                      leaders.size(), leader_of);
  }

  void make_room_for_draws(const Request& request, const std::string& forced) {
    const Shape& shape = request.task.shape;
    const auto [low, high] =
        std::minmax_element(request.chains.replicate, request.chains.replicate + count_);
    const u32 replicates = *high - *low + 1;
    const double room = std::min(
        kMostDrawnBytes, (static_cast<double>(device_.free_memory()) - 8.0 * count_ * fields_) / 4);
    choice_.draws_ahead =
        should_draw_ahead(*request.group, shape, forced, count_, replicates, room);
    if (!choice_.draws_ahead) return;
    const DrawnLayout layout = drawn_layout_of(*request.group, shape);
    const u64 step_bytes = layout.size() * replicates * sizeof(Quad);
    drawn_steps_ = std::min(shape.steps, static_cast<u64>(room) / step_bytes);
    drawing_threads_ = u64{replicates} * layout.slots();
    drawn_ = device_.context.allocate(drawn_steps_ * step_bytes, "the draws");
    launch_.drawn = {items_of<Quad>(drawn_), *low, replicates};
  }

  Device& device_;
  Stream steps_;
  DeviceChains lists_;
  size_t count_, fields_;
  KernelChoice choice_;
  Kernel run_, draw_;
  DeviceBuffer state_, geometry_, scratch_, sums_, drawn_, snapshot_, pinned_;
  AdvanceLaunch<T> launch_{};
  u64 drawn_steps_ = 0, drawing_threads_ = 0;  // that the buffer holds; for one step
};

}  // namespace

std::unique_ptr<Resident> make_resident(Device& device, const Request& request,
                                        const std::string& forced) {
  if (request.group->single_precision)
    return std::make_unique<GpuResident<float>>(device, request, forced);
  return std::make_unique<GpuResident<double>>(device, request, forced);
}

}  // namespace freemessage::detail
