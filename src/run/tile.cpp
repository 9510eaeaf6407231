#include "run/tile.hpp"

#include <unordered_map>

#include "support/host_random.hpp"

namespace freemessage::detail {

void Tile::last_iterate(size_t chain, std::span<double> out) const {
  const int d = static_cast<int>(out.size());
  for (int i = 0; i < d; ++i) out[i] = at(state_field(Part::x, i, d), chain);
}

void Tile::averaged_iterate(const Plan& plan, const Shape& shape, size_t chain,
                            std::span<double> out) const {
  if (shape.steps == 0) return last_iterate(chain, out);
  const int d = shape.dimension;
  const u64 count = shape.steps - shape.steps / 2;
  for (int i = 0; i < d; ++i)
    out[i] = (at(state_field(Part::sum, i, d), chain) + at(state_field(Part::carry, i, d), chain)) /
             static_cast<double>(count);
  const Configuration& config = plan.configs[chains[chain].config];
  project_point(plan.groups[config.group], config.settings.radius, out);
}

Roster::Roster(const Plan& plan, std::span<const ChainId> chains,
               const std::function<void(Settings<double>&)>& adjust)
    : group_(&plan.groups[plan.configs[chains[0].config].group]) {
  std::unordered_map<u32, u32> rows;
  for (const ChainId& chain : chains) {
    const auto [row, fresh] = rows.try_emplace(chain.config, static_cast<u32>(rows.size()));
    rows_.push_back(row->second);
    replicates_.push_back(chain.replicate);
    if (!fresh) continue;
    const Configuration& config = plan.configs[chain.config];
    Settings<double> settings = config.settings;
    if (adjust) adjust(settings);
    scatter(settings, [&](int /*field*/, double value) { settings_.push_back(value); });
    settings_.insert(settings_.end(), config.parameters.begin(), config.parameters.end());
  }
}

Request Roster::request(const Order& order, const std::vector<double>& input,
                        std::vector<double>& output) const {
  output.resize(rows_.size() * order.output_fields());
  return {group_,
          order,
          {static_cast<int>(rows_.size()), rows_.data(), replicates_.data(), settings_.data(),
           input.data(), output.data()},
          settings_.size()};
}

Settings<double> Roster::settings(size_t chain) const {
  const size_t first = size_t{rows_[chain]} * (kFields<Settings> + group_->shape.parameters);
  return gather<Settings, double>([&](int field) { return settings_[first + field]; });
}

void starting_point(const Plan& plan, ChainId chain, std::span<double> out) {
  const Configuration& config = plan.configs[chain.config];
  std::copy(config.start->begin(), config.start->end(), out.begin());
  if (config.start_spread == 0) return;
  const Group& group = plan.groups[config.group];
  const HostRandom random(group.shape.seed, Phase::start);
  for (size_t i = 0; i < out.size(); ++i)
    out[i] += config.start_spread * random.normal(chain.replicate, i);
  project_point(group, config.settings.radius, out);
}

Tile start_tile(const Plan& plan, std::vector<ChainId> chains, const Roster& roster,
                const PointOf& start) {
  const int d = static_cast<int>(plan.outline.dimension(chains[0].config));
  Tile tile{std::move(chains), 0, {}};
  tile.state.resize(tile.chains.size() * state_fields(d));
  std::vector<double> x(d);
  for (size_t chain = 0; chain < tile.chains.size(); ++chain) {
    const Configuration& config = plan.configs[tile.chains[chain].config];
    const Settings<double> settings = roster.settings(chain);
    Scalars<double> now{};
    now.y = config.y_start;
    now.z = config.z_start;
    now.alpha = settings.alpha.scale;
    now.beta = settings.beta.scale;
    now.gamma = settings.gamma.scale;
    now.mu = settings.mu > 0 ? settings.mu : kMuShare * settings.reach;
    now.unit = settings.unit > 0 ? settings.unit : 1;
    now.inverse_mu = 1 / now.mu;
    now.inverse_unit = 1 / now.unit;
    scatter(now, [&](int field, double value) { tile.at(field, chain) = value; });
    start(chain, x);
    for (int i = 0; i < d; ++i)
      tile.at(state_field(Part::x, i, d), chain) = tile.at(state_field(Part::origin, i, d), chain) =
          x[i];
  }
  return tile;
}

}  // namespace freemessage::detail
