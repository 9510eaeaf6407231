#include "plan/plan.hpp"

#include <bit>

#include "plan/setup.hpp"
#include "plan/wide.hpp"
#include "results/ledger.hpp"
#include "study/keys.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

/// Whether a key can change the cost's code, its data or its dimension.
bool defines_problem(const std::string& key) {
  if (key.starts_with(kParameterPrefix) || key == "problem.sigma" || key == "problem.maximize")
    return false;
  return key.starts_with("problem.") || key.starts_with("data.") ||
         key.starts_with(kVariablePrefix);
}

bool defines_objective(const std::string& key) {
  return key.starts_with("problem.") || key.starts_with("data.") || key.starts_with("risk.") ||
         key.starts_with(kConstraintPrefix);
}

bool can_share_a_launch(const Group& a, const Group& b) {
  const auto key = [](const Group& g) {
    return std::tie(g.problem, g.shape, g.single_precision, g.moreau, g.moreau_evaluations,
                    g.geometry, g.outputs, g.search, g.budget, g.without, g.rank, g.update);
  };
  return key(a) == key(b);
}

/// Equal for groups that can share a launch, and seldom for others.
std::string group_signature(const Group& group) {
  const Shape& shape = group.shape;
  return Hasher()
      .add(fmt::format("{} {} {} {} {} {}", static_cast<const void*>(group.problem), shape.seed,
                       shape.steps, shape.pilot, shape.items(), group.moreau))
      .add_bytes(group.geometry.data(), group.geometry.size() * sizeof(double))
      .hex();
}

class Planner {
 public:
  Planner(const Document& document, const Isa& isa, Announcer announce)
      : document_(document),
        isa_(isa),
        announce_(std::move(announce)),
        sweep_(document.axes),
        updates_(isa, announce_) {}

  Plan make() {
    refuse_too_many_chains();
    manifest().swept = sweep_.keys();
    for (size_t config = 0; config < sweep_.size(); ++config) add_config(config);
    choose_scoring_samples();
    for (const Group& group : plan_.groups) compile_wide_entries(group, announce_);
    ConfigView view(document_, sweep_, 0);
    manifest().halving = view.flag("run.halving");
    plan_trace(view);
    plan_record(view);
    for (const auto& [key, value] : view.read()) {
      used_.insert(key);
      manifest().resolved[key] = value;
    }
    require_memory(8 * Ledger::count_values(manifest()), "the results",
                   "use fewer replicates or configurations, or separate studies");
    report_unused_keys();
    report_unequal_budgets();
    return std::move(plan_);
  }

 private:
  Manifest& manifest() { return plan_.manifest; }
  void note(const std::string& text) { intern(manifest().notes, text); }

  void refuse_too_many_chains() const {
    const Json& fallback = find_key("run.replicates")->fallback;
    u64 chains = 0;
    for (size_t config = 0; config < sweep_.size(); ++config) {
      const Json* given = ConfigView(document_, sweep_, config).given("run.replicates");
      chains += (given == nullptr ? fallback : *given).integer();
    }
    if (chains > limits::kChains) {
      ConfigView(document_, sweep_, 0)
          .refuse("run.replicates",
                  fmt::format("makes {} in all, but the limit is {}", counted(chains, "chain"),
                              counted(limits::kChains, "chain")));
    }
    require_memory(8 * static_cast<double>(chains * kRecordFields), counted(chains, "chain"),
                   "use fewer replicates or configurations");
  }

  u32 find_problem(ConfigView& view, size_t config) {
    // One query of a function has one value of each of its parameters.
    const auto counts = [&](const std::string& key) {
      return defines_problem(key) || (document_.external && key.starts_with(kParameterPrefix));
    };
    const auto [found, fresh] =
        problems_.try_emplace(view.signature(counts), static_cast<u32>(plan_.problems.size()));
    if (fresh) {
      ConfigView own(document_, sweep_, config);
      const Problem& problem = *plan_.problems.emplace_back(plan_problem(own, isa_, announce_));
      problem_values_.push_back(own.read());
      manifest().problems.push_back(
          {problem.cost.name, problem.cost.hash, problem.names, problem.dataset.facts,
           problem.exact(), problem.cost.built_in && problem.cost.data != DataUse::none,
           problem.dimension - problem.names.size(), problem.variables.converted});
      for (const std::string& text : problem.dataset.notes) note(text);
      const double vectors = 7.0 * problem.dimension;
      require_memory(8 * vectors * static_cast<double>(sweep_.size()) / 4, "the plan",
                     "use fewer configurations");
    }
    view.note_read(problem_values_[found->second]);
    return found->second;
  }

  void plan_scoring(ConfigView& view, Group& group, ConfigManifest& summary) const {
    const Problem& problem = *group.problem;
    summary.score_seed = view.integer(
        "score.seed", plan_.groups.empty() ? group.shape.seed : plan_.groups[0].shape.seed);
    if (problem.exact())
      summary.score_samples = problem.dataset.training.size();
    else if (view.has("score.samples"))
      summary.score_samples = view.integer("score.samples");
    if (!view.has("score.moreau")) return;
    if (group.shape.integer || group.shape.constraints > 0)
      view.refuse("score.moreau",
                  "has no meaning with whole coordinates or stochastic constraints");
    group.moreau = view.number("score.moreau");
    group.moreau_evaluations = view.integer("score.moreau_evaluations");
  }

  /// Rivals are compared on one sample, so the largest budget among them decides its size.
  void choose_scoring_samples() {
    manifest().common_scoring = true;
    // With very many short chains, the usual least sample would take longer than all their steps.
    u64 chains = 0;
    for (const Group& group : plan_.groups) chains += group.chains;
    const u64 fewest = std::clamp<u64>(std::bit_floor((u64{1} << 25) / chains), 128, 1024);
    for (const std::vector<u32>& rivals : manifest().by_objective()) {
      u64 budget = 0;
      for (const u32 config : rivals) {
        // A sweep shares its draws, so its steps take less time. Scoring keeps its share.
        constexpr u64 kSweepDiscount = 4;
        const Group& group = plan_.group_of(config);
        const bool shares = group.configs.size() >= 8 && !group.problem->cost.external;
        const u64 discount = is_wide(group) ? kWideDiscount : shares ? kSweepDiscount : 1;
        budget = std::max(budget, nominal_evaluations(group) / discount);
      }
      const u64 samples = plan_.group_of(rivals[0]).problem->cost.external
                              ? std::clamp<u64>(std::bit_floor(budget / 32), 16, 1024)
                              : std::clamp<u64>(std::bit_floor(budget / 12), fewest, 1 << 17);
      for (const u32 config : rivals) {
        ConfigManifest& own = manifest().configs[config];
        if (own.score_samples > 0) continue;
        own.score_samples = samples;
        if (config == 0)
          manifest().resolved["score.samples"] = samples;
        else if (manifest().resolved.find("score.samples") != samples)
          own.settings["score.samples"] = samples;
      }
    }
  }

  u32 find_group(Group group) {
    std::vector<u32>& candidates = groups_[group_signature(group)];
    for (const u32 index : candidates) {
      if (can_share_a_launch(plan_.groups[index], group)) return index;
    }
    group.index = static_cast<u32>(plan_.groups.size());
    plan_.groups.push_back(std::move(group));
    return candidates.emplace_back(plan_.groups.back().index);
  }

  void add_config(size_t index) {
    ConfigView view(document_, sweep_, index);
    ConfigManifest summary;
    summary.problem = find_problem(view, index);
    const Problem& problem = *plan_.problems[summary.problem];
    Group group;
    Configuration config;
    group.problem = &problem;
    config.parameters = plan_parameters(view, problem.cost);
    group.shape.dimension = problem.dimension;
    group.shape.parameters = static_cast<int>(config.parameters.size());
    group.single_precision = view.text("run.precision") == "f32";
    summary.replicates = view.integer("run.replicates", problem.cost.program ? Json(1) : Json());
    configure_parts(view, group, config, summary, updates_,
                    [this](const std::string& text) { note(text); });
    plan_scoring(view, group, summary);
    if (index > 0 && *config.start == *plan_.configs.back().start)
      config.start = plan_.configs.back().start;

    const Shape& shape = group.shape;
    summary.objective =
        objectives_
            .try_emplace(view.signature(defines_objective), static_cast<u32>(objectives_.size()))
            .first->second;
    summary.steps = shape.steps;
    summary.evaluations_per_step = evaluations_per_step(group);
    summary.outputs = group.outputs;
    summary.searches = group.search != nullptr;
    summary.automatic = !summary.searches && shape.schedule == Automatic::kId;
    summary.probes_leave = shape.domain != Free::kId && !shape.probes_inside;
    if (problem.cost.built_in) summary.penalty = config.parameters[0];
    summary.values = Json::array();
    for (size_t k = 0; k < sweep_.keys().size(); ++k)
      summary.values.push_back(sweep_.value(index, k));
    summary.settings = record_settings(view);

    config.group = find_group(std::move(group));
    plan_.groups[config.group].configs.push_back(static_cast<u32>(index));
    plan_.groups[config.group].chains += summary.replicates;
    plan_.configs.push_back(std::move(config));
    manifest().configs.push_back(std::move(summary));
  }

  /// Returns how this configuration's resolved values differ from the first one's.
  Json record_settings(const ConfigView& view) {
    if (first_.empty()) {
      first_ = view.read();
      for (const auto& [key, value] : first_) manifest().resolved[key] = value;
    }
    Json differences = Json::object();
    for (const auto& [key, value] : view.read()) {
      used_.insert(key);
      if (const auto same = first_.find(key); same == first_.end() || same->second != value)
        differences[key] = value;
    }
    for (const auto& entry : first_) {
      if (!view.read().contains(entry.first)) differences[entry.first] = nullptr;
    }
    return differences;
  }

  static constexpr double kUsualValues = 1e6;  // in all the traces

  /// `width` is that of a point's row. Each point is scored, which for a wide search is dear.
  [[nodiscard]] u64 usual_trace_points(double width) const {
    if (plan_.problems[0]->cost.external || 2 * width > kUsualValues) return 0;
    return std::ranges::any_of(plan_.groups, is_wide) ? 25 : 50;
  }

  void plan_trace(ConfigView& view) {
    u64 replicates = 0, steps = 0;
    for (const ConfigManifest& config : manifest().configs) {
      replicates = std::max(replicates, config.replicates);
      steps = std::max(steps, config.steps);
    }
    double width = 0;
    for (const auto& problem : plan_.problems) width = std::max(width, problem->dimension + 1.0);
    struct Extent {
      const char* key;
      u64 most, size;
    } extents[] = {{"trace.replicates", replicates, 16},
                   {"trace.configurations", sweep_.size(), 64},
                   {"trace.points", steps, usual_trace_points(width)}};
    for (Extent& extent : extents)
      extent.size =
          std::min(extent.most, view.has(extent.key) ? view.integer(extent.key) : extent.size);
    const auto values = [&] {
      return width * static_cast<double>(extents[0].size * extents[1].size) *
             static_cast<double>(extents[2].size + 1);
    };
    for (Extent& extent : extents) {
      while (!view.has(extent.key) && extent.size > 1 && values() > kUsualValues) extent.size /= 2;
      view.get(extent.key, extent.size);
    }
    if (values() > limits::kTraceValues) {
      view.refuse(view.has("trace.points") ? "trace.points" : "trace.replicates",
                  fmt::format("makes a trace of {:.3g} numbers, but the limit is {}; record fewer "
                              "points, replicates or configurations",
                              values(), limits::kTraceValues));
    }
    TraceManifest& trace = manifest().trace;
    trace.logarithmic = view.text("trace.spacing") == "log";
    if (extents[0].size == 0 || extents[2].size == 0) return;
    trace.replicates = extents[0].size;
    trace.points = extents[2].size;
    trace.quasigradient = std::ranges::any_of(plan_.groups, has_quasigradient) &&
                          view.has("trace.quasigradient") && view.flag("trace.quasigradient");
    for (u64 i = 0; i < extents[1].size; ++i)
      trace.configs.push_back(static_cast<u32>(i * sweep_.size() / extents[1].size));
  }

  void plan_record(ConfigView& view) {
    constexpr double kUsualBytes = 1 << 28, kBytesBesideTheNumbers = 128;
    const Cost& cost = plan_.problems[0]->cost;
    // The record has no columns for a large point.
    if (!cost.external || plan_.problems[0]->names.empty()) return;
    double bytes = 0;
    for (size_t config = 0; config < plan_.configs.size(); ++config) {
      const ConfigManifest& own = manifest().configs[config];
      bytes += static_cast<double>(own.replicates) *
               static_cast<double>(own.budget + 2 * own.score_samples) *
               (kBytesBesideTheNumbers +
                8.0 * static_cast<double>(manifest().dimension(config) + own.outputs.size()));
    }
    bool& records = manifest().records_calls;
    if (view.has("run.record")) {
      records = view.flag("run.record");
      if (records) require_memory(bytes, "the record of calls", "set run.record = false");
    } else if (cost.is_slow) {
      records = bytes <= kUsualBytes;
      if (!records)
        note(
            fmt::format("the calls are not recorded, since that would take {:.1f} GB; "
                        "run.record = true records them",
                        bytes / 1e9));
    }
  }

  void report_unused_keys() {
    const ConfigView view(document_, sweep_, 0);
    std::vector<std::string> keys = sweep_.keys();
    for (const auto& entry : document_.settings) keys.push_back(entry.first);
    for (const std::string& key : keys) {
      if (used_.contains(key)) continue;
      if (key == "problem.constants" && plan_.problems[0]->cost.facts.constants > 0) continue;
      if (key.starts_with(kParameterPrefix)) {
        const std::vector<std::string>& known =
            document_.external ? document_.external_parameters : plan_.problems[0]->cost.parameters;
        view.refuse(key, fmt::format("is not a parameter of the cost, which has {}",
                                     known.empty() ? "none" : abridge(known)));
      }
      if (key.starts_with(kUpdateParameterPrefix) &&
          (used_.contains("solver.update") || used_.contains("solver.update_source")))
        view.refuse(key, "is not a parameter of the update");
      note(fmt::format("warning: {}: {} has no effect with this cost, domain, method and schedule",
                       view.where(key), key));
    }
  }

  void report_unequal_budgets() {
    if (contains(sweep_.keys(), "run.steps") || contains(sweep_.keys(), "run.evaluations")) return;
    // Comparing methods step for step, as the paper does, is usual. For minibatches it is a trap.
    if (!contains(sweep_.keys(), "solver.batch") && !contains(sweep_.keys(), "solver.directions"))
      return;
    const auto& configs = manifest().configs;
    if (std::any_of(configs.begin(), configs.end(), [&](const ConfigManifest& config) {
          return config.budget != configs[0].budget;
        })) {
      note(
          "warning: with run.steps these configurations spend different numbers of evaluations; "
          "run.evaluations compares them at equal cost");
    }
  }

  const Document& document_;
  const Isa& isa_;
  Announcer announce_;
  Sweep sweep_;
  OwnUpdates updates_;
  Plan plan_;
  std::map<std::string, u32> problems_, objectives_;
  std::map<std::string, std::vector<u32>> groups_;  // by signature
  std::vector<ConfigView::Values> problem_values_;
  ConfigView::Values first_;
  std::set<std::string> used_;
};

}  // namespace

Plan make_plan(const Document& document, const Isa& isa, const Announcer& announce) {
  return Planner(document, isa, announce).make();
}

}  // namespace freemessage::detail
