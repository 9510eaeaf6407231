#include "freemessage/detail/methods/all.hpp"
#include "plan/plan.hpp"
#include "support/limits.hpp"

namespace freemessage::detail {
namespace {

constexpr int kMostDefaultAxes = 64;

void plan_risk(ConfigView& view, Shape& shape, Settings<double>& settings, const Cost& cost) {
  settings.c = view.number("risk.c");
  settings.p = view.number("risk.p");
  settings.eta = view.number("risk.eta", cost.built_in && cost.name == "paper-ridge" ? 0.5 : 0.0);
  shape.softplus = view.text("risk.profile") == "softplus";
  settings.sharpness = shape.softplus ? view.number("risk.sharpness") : 1;
  shape.power = settings.p == 1 ? Power::one : settings.p == 2 ? Power::two : Power::general;
}

void plan_trackers(ConfigView& view, Shape& shape, Configuration& config) {
  Settings<double>& settings = config.settings;
  const bool measured = shape.schedule == Schedule::automatic;
  settings.y_lower = view.number("solver.y_lower");
  settings.y_upper = view.number("solver.y_upper");
  if (!(settings.y_upper - settings.y_lower >= 0))
    view.refuse("solver.y_lower", "must not be above solver.y_upper");
  config.y_start =
      std::clamp(measured ? 0 : view.number("solver.y_start"), settings.y_lower, settings.y_upper);
  if (shape.power == Power::one) return;
  shape.floating_floor = settings.eta == 0 && !view.has("solver.z_lower");
  if (!shape.floating_floor)
    settings.z_lower = view.number(
        "solver.z_lower", std::max(1e-300, settings.p == 2 ? settings.eta * settings.eta
                                                           : fm::pow(settings.eta, settings.p)));
  settings.z_upper = view.number("solver.z_upper");
  if (settings.z_upper < settings.z_lower)
    view.refuse("solver.z_upper",
                fmt::format("must be at least the lower end of Z, {}", settings.z_lower));
  config.z_start =
      std::clamp(measured ? 1 : view.number("solver.z_start"), settings.z_lower, settings.z_upper);
}

void plan_method(ConfigView& view, Shape& shape, const Cost& cost) {
  static const std::map<std::string, Method> methods = {{"free-message", Method::free_message},
                                                        {"message", Method::message},
                                                        {"sgd", Method::sgd},
                                                        {"adaptive", Method::adaptive}};
  const std::string name = view.text("solver.method");
  shape.method = methods.at(name);
  shape.batch = static_cast<int>(view.integer("solver.batch"));
  shape.directions = 1;
  if (uses_gradient(shape.method)) {
    if (!cost.facts.generic) {
      view.refuse("solver.method",
                  fmt::format("is \"{}\", which needs a gradient, but the cost has none; write it "
                              "as a template over the number type, or use free-message or adaptive",
                              name));
    }
    return;
  }
  shape.directions = static_cast<int>(view.integer(
      "solver.directions",
      shape.method == Method::adaptive ? std::min(shape.dimension, kMostDefaultAxes) : 1));
  if (i64{shape.batch} * shape.directions > limits::kMinibatch)
    view.refuse("solver.batch",
                fmt::format("times solver.directions must be at most {}", limits::kMinibatch));
  shape.probes_inside = shape.domain != Domain::free && view.text("solver.probes") == "inside";
}

u64 plan_budget(ConfigView& view, Shape& shape) {
  const u64 per_step = evaluations_per_step(shape);
  if (view.has("run.steps")) {
    if (view.has("run.evaluations"))
      view.refuse("run.evaluations", "and run.steps cannot both be given");
    shape.steps = view.integer("run.steps");
    return shape.steps * per_step;
  }
  const u64 budget = view.integer("run.evaluations");
  shape.steps = budget / per_step;
  if (shape.steps == 0 && budget > 0)
    view.refuse("run.evaluations", fmt::format("is {}, but one step takes {}", budget, per_step));
  if (shape.steps > limits::kSteps)
    view.refuse("run.evaluations",
                fmt::format("makes {} steps, but the limit is {}", shape.steps, limits::kSteps));
  return budget;
}

/// alpha = beta^(3/2) and beta = gamma^(3/2) fill in whichever are not given.
void plan_constant(ConfigView& view, const Shape& shape, Settings<double>& settings) {
  const auto given = [&](const char* key) { return view.has(key) ? view.number(key) : 0; };
  const double alpha = given("solver.alpha");
  double beta = given("solver.beta");
  const bool needs_gamma = shape.power != Power::one || (alpha == 0 && beta == 0);
  double gamma = needs_gamma ? given("solver.gamma") : 0;
  if (alpha == 0 && beta == 0 && gamma == 0) gamma = 0.02;
  if (beta == 0) beta = gamma > 0 ? fm::pow(gamma, 1.5) : std::min(1.0, fm::pow(alpha, 2.0 / 3));
  if (gamma == 0) gamma = std::min(1.0, fm::pow(beta, 2.0 / 3));
  settings.alpha.scale = view.number("solver.alpha", fm::pow(beta, 1.5));
  settings.beta.scale = view.number("solver.beta", beta);
  settings.gamma.scale = needs_gamma ? view.number("solver.gamma", gamma) : gamma;
}

void plan_decaying(ConfigView& view, const std::string& schedule, const Shape& shape,
                   Configuration& config, const Cost& cost) {
  Settings<double>& settings = config.settings;
  const bool one = shape.power == Power::one;
  const bool strong = schedule == "strongly-convex";
  const double e = strong && one ? 0 : view.number("solver.epsilon");
  const auto times_e = [&](const char* key) { return e == 0 ? 0 : e * view.number(key); };
  settings.offset = view.number("solver.offset");
  settings.alpha.scale = settings.beta.scale = settings.gamma.scale = 1;
  if (strong) {
    const double half_sigma = cost.built_in ? config.parameters[0] / 2 : 0;
    if (half_sigma <= 0 && !view.has("solver.modulus"))
      view.refuse("solver.schedule", "is \"strongly-convex\", which needs solver.modulus");
    settings.alpha = {1 / view.number("solver.modulus", half_sigma), 1};
    settings.beta.exponent = one ? 2.0 / 3 : (3 + e) / 4;
    settings.gamma.exponent = one ? 0.5 : (1 + times_e("solver.delta")) / 2;
  } else {
    settings.alpha.exponent = one ? (3 + e) / 4 : (7 + e) / 8;
    settings.beta.exponent =
        one ? (1 + times_e("solver.delta")) / 2 : (3 + times_e("solver.delta")) / 4;
    settings.gamma.exponent = one ? 0.5 : (1 + times_e("solver.zeta")) / 2;
  }
  if (schedule == "power") {
    const auto own = [&](const std::string& key, Decay<double>& decay) {
      decay = {view.number(key, 1.0), view.number(key + "_exponent", decay.exponent)};
    };
    own("solver.alpha", settings.alpha);
    own("solver.beta", settings.beta);
    if (!one) own("solver.gamma", settings.gamma);
  }
  settings.alpha.scale *= view.number("solver.scale");
}

void plan_schedule(ConfigView& view, Shape& shape, Configuration& config, const Cost& cost) {
  Settings<double>& settings = config.settings;
  const bool has_rate =
      view.has("solver.alpha") || view.has("solver.beta") || view.has("solver.gamma");
  const std::string schedule = view.text("solver.schedule", has_rate ? "constant" : "auto");
  const bool automatic = schedule == "auto";
  if (automatic) {
    shape.schedule = Schedule::automatic;
    // A pilot of under 1,000 steps seldom gets far enough to fix a step size on.
    const auto steps = static_cast<double>(shape.steps);
    const double share =
        shape.method == Method::adaptive
            ? 1
            : view.number("solver.pilot", std::clamp(1000 / std::max(steps, 1.0), 0.05, 0.5));
    shape.pilot = static_cast<u64>(std::ceil(share * steps));
  } else if (schedule == "constant") {
    shape.schedule = Schedule::constant;
    plan_constant(view, shape, settings);
  } else {
    shape.schedule = Schedule::decaying;
    plan_decaying(view, schedule, shape, config, cost);
  }
  const auto chosen = [&](const char* key, double usual) {
    return automatic && !view.has(key) ? 0 : view.number(key, usual);
  };
  settings.mu = uses_gradient(shape.method) ? 1 : chosen("solver.mu", 1e-3);
  settings.unit = shape.method == Method::free_message ? chosen("solver.unit", 1) : 1;
}

}  // namespace

u64 plan_solver(ConfigView& view, Shape& shape, Configuration& config, const Problem& problem) {
  shape.seed = view.integer("run.seed");
  plan_risk(view, shape, config.settings, problem.cost);
  plan_method(view, shape, problem.cost);
  const u64 budget = plan_budget(view, shape);
  plan_schedule(view, shape, config, problem.cost);
  plan_trackers(view, shape, config);
  return budget;
}

Shape proximal_shape(const Group& group) {
  Shape shape = group.shape;
  shape.method = Method::adaptive;
  shape.schedule = Schedule::automatic;
  shape.phase = Phase::proximal;
  shape.batch = 1;
  shape.directions = std::min(shape.dimension, kMostDefaultAxes);
  shape.pilot = shape.steps =
      std::min(limits::kSteps, group.moreau_evaluations / evaluations_per_step(shape));
  return shape;
}

}  // namespace freemessage::detail
