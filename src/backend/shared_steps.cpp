#include "backend/shared_steps.hpp"

#include "support/stopwatch.hpp"

namespace freemessage::detail {

bool SharedSteps::suit(const Request& request) const {
  constexpr int kItemsWorthAMachine = 16;  // which fill the widest register
  const Shape& shape = request.task.shape;
  return request.task.work == Work::steps && request.caller == nullptr &&
         !request.group->problem->cost.external && shape.method == FreeMessage::kId &&
         shape.outputs == 0 && method_facts(shape).fills_lanes &&
         takes_slots_in_lanes(shape.sampler) && 2 * request.chains.count <= machines_ &&
         shape.items() * request.chains.count >= kItemsWorthAMachine * machines_;
}

void SharedSteps::execute(const Request& request) {
  constexpr int kTrialSteps = 6;            // half of them each way
  constexpr double kSecondsOfATrip = 1e-3;  // a quicker step cannot repay its messages
  Trial& trial = trials_[request.group];
  Share chains(request, 0, request.chains.count);
  const u64 last = request.task.last;
  // The automatic schedule's first steps follow other rules.
  const u64 first_shared = std::max<u64>(request.task.shape.scaling, request.task.shape.pilot);
  u64 step = request.task.first;
  const auto advance = [&](u64 until, bool shares) {
    Request part = chains.request(request);
    part.task.first = std::exchange(step, until), part.task.last = until;
    const Stopwatch watch;
    shares ? share(part) : everywhere_(part);
    chains.input.swap(chains.output);
    return watch.seconds();
  };
  if (step < std::min(last, first_shared)) advance(std::min(last, first_shared), false);
  while (step < last && trial.steps < kTrialSteps && trial.apart > kSecondsOfATrip) {
    const bool shares = trial.steps++ % 2 == 1;
    double& least = shares ? trial.shared : trial.apart;
    least = std::min(least, advance(step + 1, shares));
  }
  while (step < last && trial.shared < trial.apart) advance(step + 1, true);
  if (step < last) advance(last, false);
  chains.output.swap(chains.input);
  chains.give_back(request);
}

void SharedSteps::share(const Request& step) {
  const Chains& chains = step.chains;
  const int items = step.task.shape.items(), each = divide_up(items, machines_ / chains.count),
            slices = divide_up(items, each), fields = step.task.input_fields();
  Request asked = step;
  asked.task.work = Work::items;
  asked.task.samples = each;
  Share parts;
  for (int n = 0; n < chains.count * slices; ++n) {
    parts.config.push_back(chains.config[n / slices]);
    parts.replicate.push_back(chains.replicate[n / slices]);
  }
  for (int field = 0; field <= fields; ++field) {
    for (int n = 0; n < chains.count * slices; ++n)
      parts.input.push_back(field < fields ? chains.input[chains.index(field, n / slices)]
                                           : n % slices * each);
  }
  asked = parts.request(asked);
  everywhere_(asked);

  std::vector<double> costs;
  for (int chain = 0; chain < chains.count; ++chain) {
    for (int n = 0; n < items * ItemCosts::kEach; ++n) {
      const int in_slice = each * ItemCosts::kEach;
      costs.push_back(
          parts.output[asked.chains.index(n % in_slice, chain * slices + n / in_slice)]);
    }
  }
  Request known = step;
  known.item_costs = costs.data();
  here_.execute(known);
  ++taken_;
}

void with_item_costs(const Request& request, int chain,
                     const std::function<void(const ItemCosts&)>& advance) {
  const Chains& chains = request.chains;
  const int items = request.task.shape.items();
  if (request.item_costs != nullptr)
    return advance({request.item_costs + i64{chain} * items * ItemCosts::kEach, 0, items, true});
  const auto first =
      static_cast<int>(chains.input[chains.index(request.task.input_fields() - 1, chain)]);
  std::vector<double> costs(request.task.output_fields());
  advance({costs.data(), first, std::min(items, first + static_cast<int>(request.task.samples)),
           false});
  for (int n = 0; n < std::ssize(costs); ++n) chains.output[chains.index(n, chain)] = costs[n];
}

}  // namespace freemessage::detail
