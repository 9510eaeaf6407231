#include "plan/constraints.hpp"

#include "freemessage/detail/constraint.hpp"
#include "search/auto.hpp"
#include "study/keys.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// The keys of one constraint.
class ConstraintReader {
 public:
  ConstraintReader(ConfigView& view, const Problem& problem, std::string name, std::string any_key)
      : view_(view), problem_(problem), name_(std::move(name)), any_key_(std::move(any_key)) {}

  void read_into(Constraints& all) {
    if (has("weights") == has("output"))
      view_.refuse(any_key_, "is part of a constraint that needs either weights or an output");
    if (!has("at_most") && !has("at_least") && !has("equals"))
      view_.refuse(any_key_, "is part of a constraint that needs at_most, at_least or equals");
    if (has("equals") && (has("at_most") || has("at_least")))
      view_.refuse(key("equals"), "cannot be given beside at_most or at_least");
    if (has("weights"))
      all.linear.push_back(linear());
    else
      all.stochastic.push_back(constraint());
  }

 private:
  [[nodiscard]] std::string key(const char* last) const {
    return fmt::format("{}{}.{}", kConstraintPrefix, name_, last);
  }
  [[nodiscard]] bool has(const char* last) const { return view_.has(key(last)); }
  double bound(const char* last, double otherwise) {
    return has("equals") ? view_.number(key("equals"))
           : has(last)   ? view_.number(key(last))
                         : otherwise;
  }

  LinearConstraint linear() {
    LinearConstraint made{"constraint " + name_,
                          key("weights"),
                          {},
                          bound("at_least", -kInfinity),
                          bound("at_most", kInfinity)};
    if (const Json& weights = view_.get(made.key); weights.is_object()) {
      made.weights.resize(problem_.dimension);
      for (const auto& [name, weight] : weights.items())
        made.weights[coordinate_named(view_, made.key, name, problem_.names)] = to_number(weight);
    } else {
      made.weights = view_.numbers(made.key, problem_.dimension);
    }
    if (std::ranges::count(made.weights, 0) == problem_.dimension)
      view_.refuse(made.key, "are all 0");
    for (const Variable& each : problem_.variables.converted) {
      if (made.weights[each.at] != 0)
        view_.refuse(made.key,
                     "take in {}, which has a log scale or choices; bound an output instead",
                     problem_.names[each.at]);
    }
    if (!(made.at_most - made.at_least >= 0)) {
      view_.refuse(made.key,
                   "leave no feasible point: their sum cannot be at least {} and at most {}",
                   made.at_least, made.at_most);
    }
    return made;
  }

  ConstraintManifest constraint() {
    if (has("equals") || (has("at_most") && has("at_least")))
      view_.refuse(key("output"),
                   "takes one bound, at_most or at_least; write two constraints for both");
    const std::string side = key(has("at_most") ? "at_most" : "at_least");
    ConstraintManifest made{name_, view_.text(key("output")), view_.text(key("measure")),
                            has("at_most"), view_.number(side)};
    const Cost& cost = problem_.cost;
    if (made.output != "cost" && !cost.external && !contains(cost.outputs, made.output)) {
      view_.refuse(key("output"), "is \"{}\", but {} has {}", made.output, cost.name,
                   cost.outputs.empty() ? "only the output \"cost\"; FM_OUTPUTS declares more"
                                        : "the outputs cost, " + abridge(cost.outputs));
    }
    if (!std::isfinite(made.bound)) view_.refuse(side, "must be finite");
    if (made.measure == "cvar") made.level = view_.number(key("level"));
    if (made.measure != "probability") return made;
    made.above = view_.number(key("above"));
    if (made.bound <= 0 || made.bound >= 1)
      view_.refuse(side, "is a probability, so above 0 and below 1, but is {}", made.bound);
    return made;
  }

  ConfigView& view_;
  const Problem& problem_;
  std::string name_, any_key_;
};

}  // namespace

Constraints read_constraints(ConfigView& view, const Problem& problem) {
  // Numbers come first and in order, and then names.
  std::map<std::pair<size_t, std::string>, std::string> names;
  for (const std::string& key : view.keys_under(kConstraintPrefix)) {
    const std::string name = key.substr(0, key.rfind('.')).substr(kConstraintPrefix.size());
    const bool is_number = name.find_first_not_of("0123456789") == std::string::npos;
    names.try_emplace({is_number ? name.size() : std::string::npos, name}, key);
  }
  Constraints all;
  for (const auto& [name, key] : names)
    ConstraintReader(view, problem, name.second, key).read_into(all);
  return all;
}

std::vector<bool> read_integer_coordinates(ConfigView& view,
                                           const std::vector<std::string>& names) {
  const std::string key = "domain.integer";
  if (!view.has(key)) return {};
  if (names.empty()) view.refuse(key, "takes at most {} dimensions", search::kMostStagedDimensions);
  const Json& given = view.get(key);
  std::vector<bool> integer(names.size(), given == true);
  for (size_t n = 0; given.is_array() && n < given.size(); ++n) {
    if (given[n].is_number() && given[n].integer() >= names.size())
      view.refuse(key, "has the position {}, but positions run from 0 to {}", display(given[n]),
                  names.size() - 1);
    integer[given[n].is_number() ? given[n].integer()
                                 : coordinate_named(view, key, given[n].text(), names)] = true;
  }
  return contains(integer, true) ? integer : std::vector<bool>();
}

void add_extras(Group& group, const std::vector<bool>& integer,
                const std::vector<ConstraintManifest>& stochastic) {
  if (integer.empty() && stochastic.empty()) return;
  std::vector<double>& geometry = group.geometry;
  group.shape.extras = static_cast<int>(geometry.size());
  group.shape.integer = !integer.empty();
  group.shape.constraints = static_cast<int>(stochastic.size());
  geometry.insert(geometry.end(), integer.begin(), integer.end());
  for (const ConstraintManifest& constraint : stochastic) {
    const Measure measure = constraint.measure == "mean"   ? Measure::mean
                            : constraint.measure == "cvar" ? Measure::cvar
                                                           : Measure::probability;
    const size_t output =
        constraint.output == "cost" ? 0 : 1 + intern(group.outputs, constraint.output);
    const StochasticConstraint<double> numbers{static_cast<double>(output),
                                               static_cast<double>(measure),
                                               constraint.sign(),
                                               constraint.bound,
                                               constraint.level,
                                               constraint.above};
    scatter(numbers, [&](int /*field*/, double value) { geometry.push_back(value); });
  }
}

}  // namespace freemessage::detail
