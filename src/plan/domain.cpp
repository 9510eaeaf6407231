#include <numeric>

#include "freemessage/detail/chain.hpp"
#include "freemessage/detail/team.hpp"
#include "plan/plan.hpp"

namespace freemessage::detail {
namespace {

std::string default_kind(const ConfigView& view, const Cost& cost) {
  if (view.has("domain.lower") || view.has("domain.upper")) return "box";
  if (view.has("domain.radius") || view.has("domain.center")) return "ball";
  if (view.has("domain.total") || cost.data == DataUse::returns) return "simplex";
  return cost.built_in && cost.name == "paper-ridge" ? "box" : "free";
}

/// Far enough out, x + mu U rounds to x, every difference is 0, and a chain would stand still and
/// pass for converged. So it fails at 1e15 times the scale of its start and its bounds.
double escape_factor(const Group& group, double start_norm) {
  double scale = std::max(1.0, start_norm);
  for (const auto* side : {&group.lower, &group.upper}) {
    for (const double bound : *side)
      scale = std::max(scale, std::isinf(bound) ? 0 : std::abs(bound));
  }
  return (group.single_precision ? std::numeric_limits<float>::max()
                                 : std::numeric_limits<double>::max()) /
         1e15 / scale;
}

/// Returns the box's diameter.
double plan_box(ConfigView& view, Group& group) {
  const Problem& problem = *group.problem;
  const double bound = problem.cost.built_in && problem.cost.name == "paper-ridge" ? 20 : kInfinity;
  if (std::isinf(bound) && !view.has("domain.lower") && !view.has("domain.upper"))
    view.refuse("domain.kind", "is \"box\", which needs domain.lower or domain.upper");
  group.lower = view.numbers("domain.lower", problem.dimension, from_number(-bound));
  group.upper = view.numbers("domain.upper", problem.dimension, from_number(bound));
  double squares = 0;
  for (int i = 0; i < problem.dimension; ++i) {
    const double width = group.upper[i] - group.lower[i];
    if (!(width >= 0)) {
      view.refuse(view.has("domain.lower") ? "domain.lower" : "domain.upper",
                  fmt::format("leaves the box empty: coordinate {} runs from {} to {}",
                              problem.names[i], group.lower[i], group.upper[i]));
    }
    squares += width * width;
  }
  return std::sqrt(squares);
}

}  // namespace

void project_point(const Group& group, double radius, std::span<double> point) {
  using One = Lanes<double, 1>;
  if (group.shape.domain == Domain::free) return;
  std::vector<One> lanes(point.begin(), point.end());
  project(group.shape.domain, Solo<0>{group.shape.dimension}, lanes, group.lower.data(),
          group.upper.data(), One(radius));
  std::transform(lanes.begin(), lanes.end(), point.begin(),
                 [](const One& value) { return value.lane(0); });
}

void plan_domain(ConfigView& view, Group& group, Configuration& config) {
  const int dimension = group.shape.dimension;
  const std::string kind = view.text("domain.kind", default_kind(view, group.problem->cost));
  double diameter = kInfinity;
  if (kind == "box") {
    group.shape.domain = Domain::box;
    diameter = plan_box(view, group);
  } else if (kind == "ball") {
    group.shape.domain = Domain::ball;
    group.lower = view.numbers("domain.center", dimension);
    config.settings.radius = view.number("domain.radius");
    diameter = 2 * config.settings.radius;
  } else if (kind == "simplex") {
    group.shape.domain = Domain::simplex;
    diameter = config.settings.radius = view.number("domain.total");
  }

  std::vector<double> start = view.numbers("solver.start", dimension);
  project_point(group, config.settings.radius, start);
  const double norm = std::sqrt(std::inner_product(start.begin(), start.end(), start.begin(), 0.0));
  config.settings.reach = 0.3 * std::min(diameter > 0 ? diameter : 1, std::max(1.0, norm));
  config.settings.escape = std::isinf(diameter) ? escape_factor(group, norm) : 0;
  config.start = std::make_shared<std::vector<double>>(std::move(start));
  config.start_spread = view.number("solver.start_spread");
}

}  // namespace freemessage::detail
