#include "run/chain_list.hpp"

#include "plan/host_chain.hpp"
#include "support/host_random.hpp"

namespace freemessage::detail {

ChainList::ChainList(const Plan& plan, std::span<const ChainId> chains,
                     const std::function<void(Settings<double>&)>& adjust)
    : group_(&plan.group_of(chains[0].config)),
      settings_size_(kFields<Settings> + group_->shape.parameters) {
  std::map<u32, u32> rows;
  rows_.reserve(chains.size());
  replicates_.reserve(chains.size());
  for (const ChainId& chain : chains) {
    if (!rows_.empty() && chain.config == (&chain - 1)->config) {
      rows_.push_back(rows_.back());
      replicates_.push_back(chain.replicate);
      continue;
    }
    const auto [row, fresh] = rows.try_emplace(chain.config, static_cast<u32>(rows.size()));
    rows_.push_back(row->second);
    replicates_.push_back(chain.replicate);
    if (!fresh) continue;
    const Configuration& config = plan.configs[chain.config];
    Settings<double> settings = config.settings;
    if (adjust) adjust(settings);
    const auto numbers = bit_cast<Array<double, kFields<Settings>>>(settings);
    settings_.insert(settings_.end(), std::begin(numbers.items), std::end(numbers.items));
    settings_.insert(settings_.end(), config.parameters.begin(), config.parameters.end());
  }
}

Request ChainList::request(const Task& task, const std::vector<double>& input,
                           std::vector<double>& output) const {
  output.resize(rows_.size() * task.output_fields());
  return {group_,
          task,
          {static_cast<int>(rows_.size()), settings_size_, rows_.data(), replicates_.data(),
           settings_.data(), input.data(), output.data()},
          settings_.size()};
}

Settings<double> ChainList::settings(size_t chain) const {
  const size_t first = size_t{rows_[chain]} * settings_size_;
  return gather<Settings, double>([&](int field) { return settings_[first + field]; });
}

PointOf starting_points(const Plan& plan, const std::vector<ChainId>& chains) {
  const Group& group = plan.group_of(chains[0].config);
  return [&plan, &chains, random = HostRandom(group.shape.seed, Phase::start),
          host = std::make_shared<HostChain>(group, group.shape)](size_t chain,
                                                                  std::span<double> out) {
    const Configuration& config = plan.configs[chains[chain].config];
    std::copy(config.start->begin(), config.start->end(), out.begin());
    if (config.start_spread == 0) return;
    for (size_t i = 0; i < out.size(); ++i)
      out[i] += config.start_spread * random.normal(chains[chain].replicate, i);
    host->project(config.settings, out);
  };
}

Tile start_tile(const Plan& plan, const std::vector<ChainId>& chains, std::vector<double> memory) {
  const ChainList list(plan, chains);
  return start_tile(chains, list, list.group().shape, starting_points(plan, chains),
                    std::move(memory));
}

Tile start_tile(const std::vector<ChainId>& chains, const ChainList& list, const Shape& shape,
                const PointOf& start, std::vector<double> memory) {
  Tile tile{chains, 0, state_layout(shape), std::move(memory)};
  tile.state.resize(chains.size() * state_size(tile.layout));
  HostChain host(list.group(), shape);
  std::vector<double> x(shape.dimension), last;
  std::vector<size_t> leaders;  // the chains up to the next leader start as this one does
  for (size_t chain = 0; chain < chains.size(); ++chain) {
    start(chain, x);
    if (chain > 0 && chains[chain].config == chains[chain - 1].config && x == last) continue;
    host.start(list.settings(chain), last = x, tile, chain);
    leaders.push_back(chain);
  }
  leaders.push_back(chains.size());
  for (size_t number = 0; number < state_size(tile.layout); ++number) {
    double* row = &tile.at(number, 0);
    for (size_t n = 0; n + 1 < leaders.size(); ++n)
      std::fill(row + leaders[n] + 1, row + leaders[n + 1], row[leaders[n]]);
  }
  return tile;
}

}  // namespace freemessage::detail
