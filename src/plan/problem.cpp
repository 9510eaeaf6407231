#include "plan/constants.hpp"
#include "plan/layout.hpp"
#include "plan/plan.hpp"
#include "study/keys.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

int choose_dimension(ConfigView& view, const Problem& problem, size_t in_layout) {
  const Cost& cost = problem.cost;
  const size_t features = problem.dataset.facts.features.size();
  if (cost.built_in && features > limits::kNamedCoordinates)
    view.refuse("problem.data", fmt::format("has {} features, but the limit is {}", features,
                                            limits::kNamedCoordinates));
  const int fixed =
      cost.built_in && features > 0 ? static_cast<int>(features) : cost.facts.dimension;
  if (view.has("problem.dimension")) {
    const auto given = static_cast<int>(view.integer("problem.dimension"));
    if (fixed > 0 && given != fixed)
      view.refuse("problem.dimension",
                  fmt::format("is {}, but the dimension of {} is {}", given, cost.name, fixed));
    return given;
  }
  size_t dimension = fixed > 0 ? fixed : in_layout;
  if (dimension == 0 && view.document().start) dimension = view.document().start->size();
  for (const char* key : {"solver.start", "problem.names", "domain.lower", "domain.upper"}) {
    if (const Json* value = view.given(key);
        dimension == 0 && value != nullptr && value->is_array())
      dimension = value->size();
  }
  if (dimension == 0) dimension = features;
  if (dimension == 0)
    view.refuse("problem.dimension", "must be given, because the cost declares no dimension");
  if (dimension > limits::kDimension)
    view.refuse("problem.dimension",
                fmt::format("is {}, but the limit is {}", dimension, limits::kDimension));
  return static_cast<int>(dimension);
}

std::vector<std::string> choose_names(ConfigView& view, const Problem& problem,
                                      const ArrayLayout& layout) {
  const auto dimension = static_cast<size_t>(problem.dimension);
  if (view.has("problem.layout") && layout.size != dimension) {
    view.refuse("problem.layout", "has {}, but the dimension is {}", counted(layout.size, "number"),
                dimension);
  }
  if (dimension > limits::kNamedCoordinates) return {};
  std::vector<std::string> names = view.names("problem.names");
  if (view.has("problem.names")) {
    if (names.size() != dimension || std::set(names.begin(), names.end()).size() != dimension) {
      view.refuse("problem.names",
                  fmt::format("must be {} different names, one for each coordinate", dimension));
    }
    return names;
  }
  if (layout.size > 0) return layout.names;
  if (problem.dataset.facts.features.size() == dimension) return problem.dataset.facts.features;
  for (size_t i = 0; i < dimension; ++i) names.push_back(std::to_string(i));
  return names;
}

DrawCounts rehearse(const Problem& problem) {
  const Cost& cost = problem.cost;
  if (cost.external) return {0, 2, 0};  // the sample's seed
  DrawCounts draw_counts{};
  try {
    draw_counts = cost.cpu->rehearse(problem.dimension, problem.dataset.training.columns());
  } catch (const OutOfRange& error) {
    throw InputError(explain(error, cost));
  } catch (const std::exception& error) {
    fail("{} threw an exception: {}", cost.name, error.what());
  }
  if (std::max({draw_counts.normals, draw_counts.words, draw_counts.rows}) > limits::kDraws) {
    reject("{} draws more than {} numbers in one evaluation; write it as a scalar cost", cost.name,
           limits::kDraws);
  }
  return draw_counts;
}

}  // namespace

std::unique_ptr<Problem> plan_problem(ConfigView& view, const Isa& isa, const Announcer& announce) {
  auto problem = std::make_unique<Problem>();
  problem->cost = resolve_cost(view, isa, announce);
  problem->dataset = load_dataset(view, problem->cost.data);
  load_constants(view, problem->cost.facts.constants, problem->dataset);
  const ArrayLayout layout = read_layout(view);
  problem->dimension = choose_dimension(view, *problem, layout.size);
  problem->names = choose_names(view, *problem, layout);
  problem->variables = Variables(view, problem->names, problem->cost);
  if (problem->cost.program) problem->cost.program->spell_choices_of(problem->variables.converted);
  problem->draw_counts = rehearse(*problem);
  return problem;
}

std::vector<double> plan_parameters(ConfigView& view, const Cost& cost) {
  std::vector<double> values;
  for (const std::string& name : cost.parameters) {
    std::string key = std::string(kParameterPrefix) + name;
    if (name == "sigma" && view.has("problem.sigma") && view.has(key))
      view.refuse(key, "and problem.sigma cannot both be given");
    if (name == "sigma" && !view.has(key) && (cost.built_in || view.has("problem.sigma")))
      key = "problem.sigma";
    values.push_back(view.number(key, cost.facts.defaults[values.size()]));
  }
  return values;
}

}  // namespace freemessage::detail
