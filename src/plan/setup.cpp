#include "plan/setup.hpp"

#include <bit>
#include <numeric>

#include "freemessage/detail/fast.hpp"
#include "plan/host_chain.hpp"
#include "plan/region.hpp"
#include "plan/wide.hpp"
#include "search/auto.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Sets `id` to the part that a study calls `name`, which the key's declaration has checked, and
/// configures it. The part may change `id` again, to hand over to another.
template <class... Parts, class Kind>
void configure_part(List<Parts...> parts, const std::string& name, Kind& id, Setup& setup) {
  ((id = contains(split(Parts::kNames, ' '), name) ? Parts::kId : id), ...);
  with_part(parts, id, [&](auto part) { part.configure(setup); });
}

std::string usual_domain(const Setup& setup, const Cost& cost) {
  const ConfigView& view = setup.keys;
  const bool has_bounds = setup.has_bounds();
  if (!has_bounds && (view.has("domain.radius") || view.has("domain.center"))) return "ball";
  if (view.has("domain.total") || cost.data == DataUse::returns) return "simplex";
  return has_bounds || cost.is_papers() ? "box" : "free";
}

/// Far enough out, x + mu U rounds to x, every difference is 0, and a chain would stand still and
/// pass for converged. So it fails at 1e15 times the scale of its start and its domain.
double escape_factor(const Group& group, double start_norm) {
  double scale = std::max(1.0, start_norm);
  for (const double bound : group.geometry)
    scale = std::max(scale, std::isinf(bound) ? 0 : std::abs(bound));
  return (group.single_precision ? std::numeric_limits<float>::max()
                                 : std::numeric_limits<double>::max()) /
         1e15 / scale;
}

/// A large start stays out of the study's text, where its hash stands for it.
std::vector<double> given_start(ConfigView& view, int dimension) {
  const auto& start = view.document().start;
  if (!start || view.has("solver.start")) return view.numbers("solver.start", dimension);
  if (std::ssize(*start) != dimension || !search::all_finite(*start))
    view.refuse("solver.start", "must be {} finite numbers", dimension);
  const std::string hash = Hasher().add_bytes(start->data(), start->size() * sizeof(double)).hex();
  view.note_read({{"solver.start", "hash:" + hash}});
  return *start;
}

void plan_warmth(Setup& setup, Configuration& config) {
  ConfigView& view = setup.keys;
  config.is_warm = view.has("earlier.keep") && view.flag("earlier.keep");
  if (view.has("earlier.names") && view.names("earlier.names") != setup.names)
    view.refuse("solver.start", "is a result in {}, but this study's coordinates are {}",
                abridge(view.names("earlier.names")), abridge(setup.names));
  if (view.has("earlier.frame"))
    config.frame = view.numbers("earlier.frame", setup.shape.dimension * setup.shape.dimension);
}

void plan_start(Setup& setup, const Group& group, Configuration& config) {
  std::vector<double> start = given_start(setup.keys, group.shape.dimension);
  if (!setup.keys.has("solver.start")) setup.variables->fill_start(setup.keys, start);
  to_solvers_units(setup.variables->converted, start);
  plan_warmth(setup, config);
  HostChain(group, group.shape).project(config.settings, start);
  const double norm = std::sqrt(std::inner_product(start.begin(), start.end(), start.begin(), 0.0));
  const double diameter = setup.diameter;
  config.settings.distance_guess = 0.3 * std::min(diameter > 0 ? diameter : 1, std::max(1.0, norm));
  config.settings.escape = std::isinf(diameter) ? escape_factor(group, norm) : 0;
  config.start = setup.keys.document().start;
  if (!config.start || *config.start != start)
    config.start = std::make_shared<std::vector<double>>(std::move(start));
  config.start_spread = setup.keys.number("solver.start_spread");
}

void plan_search(Setup& setup, Group& group) {
  const search::SearchKind& kind = *group.search;
  ConfigView& view = setup.keys;
  Shape& shape = setup.shape;
  const auto require = [&](bool holds, const std::string& lack) {
    if (!holds) view.refuse("solver.method", "is \"{}\", which {}", kind.name, lack);
  };
  require(shape.dimension <= kind.most_dimensions,
          fmt::format("takes at most {} dimensions", kind.most_dimensions));
  require(!shape.integer || kind.takes_integers, "takes no integer coordinates; use \"auto\"");
  require(shape.constraints == 0 || kind.takes_constraints,
          "takes no stochastic constraints; use \"auto\"");
  require(!kind.is_wide || !setup.is_bounded || shape.domain == Box::kId,
          "takes no domain but a box");
  if (kind.is_wide) plan_rank(setup, group);
  for (const std::string& rule :
       view.has("solver.without") ? view.names("solver.without") : std::vector<std::string>()) {
    if (!contains(kind.rules, rule))
      view.refuse("solver.without", "names \"{}\", but {} has {}", rule, kind.name,
                  kind.rules.empty() ? "nothing to leave out" : join(kind.rules, ", "));
    group.without.insert(rule);
  }
  shape.method = Adaptive::kId;  // which takes no step, but serves every risk
  shape.probes_inside = setup.is_bounded;
  setup.usual.sampling = "even";
  setup.usual.on_nan = kind.is_wide ? "skip" : "forbid";
}

void plan_nans(Setup& setup) {
  const std::string on_nan = setup.keys.text("solver.on_nan", setup.usual.on_nan);
  setup.shape.on_nan = on_nan == "stop"   ? OnNan::stop
                       : on_nan == "skip" ? OnNan::skip
                                          : OnNan::forbid;
  if (setup.shape.on_nan == OnNan::forbid && !setup.is_search) {
    setup.keys.refuse(
        "solver.on_nan",
        R"(is "forbid", which only a search can do, and this method is none here; use "skip")");
  }
}

void plan_method(Setup& setup, Group& group) {
  const Problem& problem = *group.problem;
  const Cost& cost = problem.cost;
  ConfigView& view = setup.keys;
  Shape& shape = setup.shape;
  const std::string name = view.text("solver.method");
  shape.batch = shape.directions = 1;
  group.search = search::find_search(name);
  const bool is_long = name == "auto" && shape.dimension > group.search->most_dimensions;
  // One row of a linear model says far more along axes than along a Gaussian direction.
  const bool takes_directions = is_long && !cost.built_in && !shape.integer &&
                                shape.constraints == 0 &&
                                (!setup.is_bounded || shape.domain == Box::kId);
  const bool is_too_long = is_long && !takes_directions;
  if (takes_directions) group.search = search::find_search("directions");
  setup.is_search = group.search != nullptr && !is_too_long;
  if (setup.is_search) return plan_search(setup, group);
  configure_part(AllMethods{}, is_too_long ? "adaptive" : name, shape.method, setup);
  if (is_too_long) {
    setup.note_that(
        "above {} dimensions, for a built-in cost or a domain that is no box, auto takes the steps "
        "of adaptive, which finds no valleys, walls or jumps",
        std::exchange(group.search, nullptr)->most_dimensions);
    setup.usual.sampling = "even";
    setup.usual.on_nan = "skip";
    shape.probes_inside = setup.is_bounded;
  }
  if (method_facts(shape).uses_gradient && !cost.facts.generic) {
    view.refuse("solver.method",
                "is \"{}\", which needs a gradient, but the cost has none; write it as a template "
                "over the number type, or use auto, free-message or adaptive",
                name);
  }
  if (method_facts(shape).uses_gradient && problem.loses_slope()) {
    setup.note_that(
        "warning: x sets the law of noise.poisson or noise.bernoulli, whose whole numbers have a "
        "derivative of 0, so \"{}\" misses that part of the gradient; use solver.method = \"auto\"",
        name);
  }
  if (shape.integer || shape.constraints > 0) {
    view.refuse("solver.method", "is \"{}\", but {} need {}", name,
                shape.integer ? "whole coordinates" : "stochastic constraints",
                name == "auto" ? fmt::format("at most {} dimensions", search::kMostStagedDimensions)
                               : "the method \"auto\"");
  }
  if (shape.orthogonal &&
      i64{std::min(shape.directions, shape.dimension)} * shape.dimension > limits::kDimension)
    view.refuse("solver.orthogonal", "keeps a sample's directions, which would be over {} numbers",
                limits::kDimension);
  if (i64{shape.batch} * shape.directions > limits::kMinibatch)
    view.refuse("solver.batch", "times solver.directions must be at most {}", limits::kMinibatch);
}

/// The most calls that the audit of run/audit.cpp can make. `calls` are those of one chain.
u64 audit_calls(u64 samples, u64 calls, bool is_search) {
  const u64 each = std::max(std::min<u64>(samples, 16), samples / 4);
  if (is_search) return 4 * std::min<u64>(samples, 4) + 5 * each;
  // A fused chain's steps, and so its bits, depend on this reserve, which is why it has room to
  // spare.
  return 4 * std::min<u64>(samples, 4) + 6 * each + calls / 32;
}

/// What run.calls leaves for each chain, once the most that scoring and the audit can take is set
/// aside.
u64 share_calls(Setup& setup, const Cost& cost, Configuration& config, ConfigManifest& summary) {
  constexpr u64 kProgramCalls = 10'000;
  constexpr u64 kCallsForEachOfAnAudit = 50;  // a search judges itself, so its audit must be cheap
  ConfigView& view = setup.keys;
  if (!cost.external)
    view.refuse("run.calls", "is for a function or a program; use run.evaluations");
  if (view.has("run.steps") || view.has("run.evaluations"))
    view.refuse("run.calls", "takes the place of run.steps and run.evaluations; give only one");
  const u64 chains = summary.replicates, calls = view.integer("run.calls", kProgramCalls * chains);
  const u64 samples = summary.score_samples =
      view.integer("score.samples", std::clamp<u64>(std::bit_floor(calls / chains / 48), 2, 1024));
  const u64 starts =
      (view.number("solver.start_spread") > 0 ? chains : 1) + (config.is_warm ? chains : 0);
  const u64 audit = audit_calls(samples, calls / chains, setup.is_search);
  if (setup.is_search && !view.has("score.audit") && kCallsForEachOfAnAudit * audit > calls)
    config.audited = false;
  const u64 reserved = samples * (starts + chains * (view.document().axes.empty() ? 1 : 2)) +
                       (config.audited ? audit : 0);
  if (calls < reserved + chains)
    view.refuse("run.calls", "is {}, but scoring and the audit alone take up to {}", calls,
                reserved);
  return (calls - reserved) / chains;
}

void plan_budget(Setup& setup, Group& group, Configuration& config, ConfigManifest& summary) {
  ConfigView& view = setup.keys;
  const Cost& cost = group.problem->cost;
  Shape& shape = group.shape;
  const u64 per_step = evaluations_per_step(group);
  const bool by_calls = view.has("run.calls") ||
                        (cost.program && !view.has("run.steps") && !view.has("run.evaluations"));
  config.audited = view.flag("score.audit");
  if (view.has("run.steps") && !by_calls) {
    if (view.has("run.evaluations"))
      view.refuse("run.evaluations", "and run.steps cannot both be given");
    shape.steps = view.integer("run.steps");
    summary.budget = shape.steps * per_step;
    return;
  }
  const u64 budget = summary.budget =
      by_calls ? share_calls(setup, cost, config, summary) : view.integer("run.evaluations");
  shape.steps = budget / per_step;
  if (shape.steps == 0 && budget > 0 && setup.is_search) shape.steps = 1;
  if (shape.steps == 0 && budget > 0)
    view.refuse(by_calls ? "run.calls" : "run.evaluations", "{} {}, but one step takes {}",
                by_calls ? "leaves a chain" : "is", budget, per_step);
  if (shape.steps > limits::kSteps)
    view.refuse("run.evaluations", "makes {} steps, but the limit is {}", shape.steps,
                limits::kSteps);
}

void plan_risk(Setup& setup) {
  ConfigView& view = setup.keys;
  const std::string name = view.text("risk.measure");
  configure_part(AllRisks{}, name, setup.shape.risk, setup);
  if (setup.shape.method == Sgd::kId && own<Semideviation>(setup.settings).c > 0)
    setup.note("sgd minimises the mean cost; the risk only enters its score");
  if (setup.shape.risk != Semideviation::kId && !method_facts(setup.shape).any_risk) {
    view.refuse("risk.measure",
                "is \"{}\", but \"{}\" serves only the semideviation; use solver.method = \"auto\" "
                "or \"adaptive\"",
                name, view.text("solver.method"));
  }
}

void plan_generator(Setup& setup, const Group& group) {
  const Problem& problem = *group.problem;
  Shape& shape = setup.shape;
  if (setup.keys.text("run.generator") != "fast") return;
  const MethodFacts method = method_facts(shape);
  shape.fast_normals = shape.sampler == Independent::kId && group.search == nullptr
                           ? divide_up(problem.draw_counts.normals, 4)
                           : 0;
  shape.fast = shape.fast_normals + method.normals > 0;
  if (!shape.fast)
    return setup.note(
        "warning: run.generator = \"fast\" has no effect here, since it makes only the directions "
        "of free-message and the independent normals of a generic cost");
  // Several directions for a sample are drawn apart from it, so they begin a segment of their own.
  const int grain = shape.directions > 1 ? kSegmentBlocks : 1;
  shape.fast_directions = divide_up(method.samples * shape.fast_normals, grain) * grain;
}

std::string schedule_name(ConfigView& view) {
  const bool has_rate =
      view.has("solver.alpha") || view.has("solver.beta") || view.has("solver.gamma");
  return view.text("solver.schedule", has_rate ? "constant" : "auto");
}

void plan_schedule(Setup& setup) {
  ConfigView& view = setup.keys;
  configure_part(AllSchedules{}, schedule_name(view), setup.shape.schedule, setup);
  const auto unless_chosen = [&](const char* key, double usual) {
    return setup.shape.schedule == Automatic::kId && !view.has(key) ? 0 : view.number(key, usual);
  };
  const MethodFacts method = method_facts(setup.shape);
  setup.settings.mu = method.uses_gradient ? 1 : unless_chosen("solver.mu", 1e-3);
  setup.settings.unit = method.has_unit ? unless_chosen("solver.unit", 1) : 1;
}

}  // namespace

void Setup::read_batch() { shape.batch = static_cast<int>(keys.integer("solver.batch")); }

void Setup::read_probes(int usual_directions) {
  shape.directions = static_cast<int>(keys.integer("solver.directions", usual_directions));
  shape.probes_inside = is_bounded && keys.text("solver.probes") == "inside";
}

void configure_parts(ConfigView& view, Group& group, Configuration& config, ConfigManifest& summary,
                     OwnUpdates& updates, const std::function<void(const std::string&)>& note) {
  const Cost& cost = group.problem->cost;
  Shape& shape = group.shape;
  Setup setup{view, shape, config.settings, group.problem->names, note, {}, group.geometry};
  if (cost.is_papers()) setup.usual = {.eta = 0.5, .bound = 20};
  if (cost.built_in) setup.usual.modulus = config.parameters[0] / 2;

  shape.seed = view.integer("run.seed");
  shape.maximize = summary.maximize = view.flag("problem.maximize");
  summary.level = view.number("risk.level");
  setup.single_precision = group.single_precision;
  setup.variables = &group.problem->variables;
  setup.integer = read_integer_coordinates(view, setup.names);
  for (const Variable& each : setup.variables->converted) {
    if (each.log && !setup.integer.empty() && setup.integer[each.at])
      view.refuse("domain.integer", "takes in {}, which has a log scale; give it integer = true",
                  setup.names[each.at]);
  }
  setup.variables->mark_integers(setup.integer, shape.dimension);
  configure_part(AllDomains{}, view.text("domain.kind", usual_domain(setup, cost)), shape.domain,
                 setup);
  Constraints constraints = read_constraints(view, *group.problem);
  narrow_domain(setup, std::move(constraints.linear));
  group.outputs = cost.outputs;
  add_extras(group, setup.integer, constraints.stochastic);
  shape.outputs = static_cast<int>(group.outputs.size());
  summary.constraints = std::move(constraints.stochastic);
  summary.integer = shape.integer || !setup.variables->converted.empty();
  setup.is_bounded = shape.domain != Free::kId;
  setup.is_separable =
      with_part(AllDomains{}, shape.domain, [](auto domain) { return domain.kSeparable; });
  plan_start(setup, group, config);
  plan_method(setup, group);
  if (!setup.is_search) plan_update(setup, group, summary, updates);
  plan_nans(setup);
  plan_budget(setup, group, config, summary);
  if (group.search != nullptr) group.budget = summary.budget;
  configure_part(AllSamplers{}, view.text("run.sampling", setup.usual.sampling), shape.sampler,
                 setup);
  plan_generator(setup, group);
  setup.measures_trackers = setup.is_search || schedule_name(view) == "auto";
  plan_risk(setup);
  if (!setup.is_search) plan_schedule(setup);
}

u64 evaluations_per_step(const Group& group) {
  if (group.search == nullptr) return method_facts(group.shape).evaluations;
  const int d = group.shape.dimension;
  return d <= search::kMostStagedDimensions ? 2 * d + 2 : Adaptive::usual_directions(d) + 1;
}

u64 nominal_evaluations(const Group& group) {
  return group.shape.steps * evaluations_per_step(group) *
         (method_facts(group.shape).uses_gradient ? 4 : 1);
}

Shape proximal_shape(const Group& group) {
  Shape shape = group.shape;
  shape.method = Adaptive::kId;
  shape.schedule = Automatic::kId;
  shape.phase = Phase::proximal;
  shape.keep_to_philox();
  shape.keep_to_the_plain_step();
  shape.steadied = false;
  shape.scaling = 0;
  if (shape.on_nan == OnNan::forbid) shape.on_nan = OnNan::skip;
  shape.batch = 1;
  shape.directions = Adaptive::usual_directions(shape.dimension);
  shape.pilot = shape.steps =
      std::min(limits::kSteps, group.moreau_evaluations / Adaptive::evaluations(shape));
  return shape;
}

}  // namespace freemessage::detail
