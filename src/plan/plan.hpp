// A study with every choice made: what the back ends run.
#pragma once

#include "cost/cost.hpp"
#include "freemessage/detail/state.hpp"
#include "plan/variables.hpp"
#include "results/manifest.hpp"
#include "search/search.hpp"

namespace freemessage::detail {

/// A cost with its data.
struct Problem {
  Cost cost;
  Dataset dataset;
  int dimension = 0;
  std::vector<std::string> names;
  Variables variables;
  DrawCounts draw_counts{};

  /// Whether the cost's only noise is one row, so that a mean over the rows is its expectation.
  [[nodiscard]] bool exact() const {
    return draw_counts.rows == 1 && draw_counts.normals + draw_counts.words == 0;
  }
  /// Whether the cost's gradient misses the effect of x on a draw.
  [[nodiscard]] bool loses_slope() const {
    return cost.cpu->loses_slope != nullptr &&
           cost.cpu->loses_slope(dimension, dataset.training.columns());
  }
};

/// Configurations that can share a launch.
struct Group {
  u32 index = 0;
  const Problem* problem = nullptr;
  Shape shape{};
  bool single_precision = false;
  std::vector<double> geometry;  // the domain's numbers, and the extras
  double moreau = 0;             // lambda, or 0
  u64 moreau_evaluations = 0;
  std::vector<std::string> outputs{};          // that an evaluation gives besides the cost
  const search::SearchKind* search = nullptr;  // or else the shape's method runs in fused chains
  u64 budget = 0;                              // of a search, in evaluations
  std::set<std::string> without{};             // the rules that it is to leave out
  int rank = 0;                                // of its directions; 0 is full
  std::shared_ptr<const UpdateCode> update{};  // if it is a user's own
  std::vector<u32> configs{};
  u64 chains = 0;
};

/// What differs between the configurations of a group.
struct Configuration {
  u32 group = 0;
  Settings<double> settings{};
  std::vector<double> parameters;
  std::shared_ptr<const std::vector<double>> start;
  double start_spread = 0;
  bool audited = true;
  bool is_warm = false;  // its start is an earlier answer, which it keeps unless it does better
  std::vector<double> frame{};  // the axes along which that answer's search ended, if any
};

struct Plan {
  Manifest manifest;
  std::vector<std::unique_ptr<Problem>> problems;
  std::vector<Group> groups;
  std::vector<Configuration> configs;

  [[nodiscard]] const Group& group_of(u32 config) const { return groups[configs[config].group]; }
};

/// Throws InputError for anything wrong with the study, before anything large is allocated.
Plan make_plan(const Document& document, const Isa& isa, const Announcer& announce = {});

/// The cost, its data and its dimension.
std::unique_ptr<Problem> plan_problem(ConfigView& view, const Isa& isa, const Announcer& announce);
std::vector<double> plan_parameters(ConfigView& view, const Cost& cost);

/// A search has no steps of its own. To `run.steps`, traces and callbacks, one is as many
/// evaluations as a central difference takes, and two more. Above 100 dimensions it is a step of
/// `adaptive`, which earlier releases ran there.
u64 evaluations_per_step(const Group& group);

/// A chain's evaluations, where a gradient counts as the several that it costs.
u64 nominal_evaluations(const Group& group);

/// Whether it steps along a quasigradient whose trackers are the paper's.
inline bool has_quasigradient(const Group& group) {
  return group.search == nullptr && group.shape.risk == Semideviation::kId;
}

/// The shape of the run that finds a proximal point for the Moreau measure.
Shape proximal_shape(const Group& group);

}  // namespace freemessage::detail
