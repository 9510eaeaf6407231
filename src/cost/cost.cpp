#include "cost/cost.hpp"

#include "cost/process.hpp"
#include "freemessage/detail/costs/all.hpp"
#include "freemessage/detail/methods/all.hpp"
#include "study/keys.hpp"
#include "support/access.hpp"
#include "support/encoding.hpp"
#include "support/files.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

struct BuiltIn {
  const char* name;
  const char* type;
  DataUse data;
};

#define FM_ENTRY(name, Type, data) {name, #Type, DataUse::data},
constexpr BuiltIn kBuiltIns[] = {FM_BUILT_IN_COSTS(FM_ENTRY)};

/// Compiling only what some configuration uses halves the wait.
CostParts needed_parts(const ConfigView& view) {
  const auto any_gradient = [&]<class... Methods>(List<Methods...>) {
    return ((Methods::kUsesGradient && view.ever_is("solver.method", Methods::kNames)) || ...);
  };
  return {view.ever_is("run.precision", "f32"), view.ever_is("run.precision", "f64"),
          any_gradient(AllMethods{})};
}

void take_source(Cost& cost, CostSource source, const ConfigView& view, const Isa& isa,
                 const Announcer& announce) {
  cost.jit = std::make_shared<JitCost>(source, isa, needed_parts(view), announce);
  cost.name = source.name;
  cost.cpu = cost.jit->kernels();
  cost.hash = cost.jit->snapshot().hash;
  cost.source = std::move(source);
}

void take_named(Cost& cost, ConfigView& view, const Isa& isa, const Announcer& announce) {
  cost.name = view.text("problem.cost");
  std::vector<std::string> names;
  for (const BuiltIn& built_in : kBuiltIns) {
    if (cost.name == built_in.name) {
      cost.built_in = true;
      cost.data = built_in.data;
      cost.cpu = isa.engine().built_in + names.size();
      cost.source = {cost.name,
                     fmt::format("#include <freemessage/detail/costs/all.hpp>\ntemplate <class "
                                 "Real> using Cost = fm::detail::{}<Real>;",
                                 built_in.type),
                     "."};
      return;
    }
    names.emplace_back(built_in.name);
  }
  const fs::path path = (view.document().directory / cost.name).lexically_normal();
  if (!path.has_extension()) {
    view.refuse("problem.cost",
                fmt::format("must be one of {}, or the path of a .hpp file{}", abridge(names),
                            cost.name.empty() ? ""
                                              : fmt::format(", but is \"{}\"{}", cost.name,
                                                            suggestion(cost.name, names))));
  }
  if (std::error_code ignored; !fs::exists(path, ignored))
    view.refuse("problem.cost", fmt::format("names {}, which does not exist", path.string()));
  take_source(
      cost,
      {path.string(), decode_text(read_file(path, "the cost", limits::kTextBytes), cost.name),
       path.parent_path()},
      view, isa, announce);
  cost.name = view.text("problem.cost");
}

void take_program(Cost& cost, ConfigView& view) {
  for (const char* rival : {"problem.cost", "problem.source"}) {
    if (view.has(rival)) view.refuse("problem.command", "and {} cannot both be given", rival);
  }
  const fs::path& directory = view.document().directory;
  Command command{view.names("problem.command"),
                  {},
                  fs::absolute(directory.empty() ? "." : directory),
                  view.number("problem.timeout"),
                  view.number("problem.grace"),
                  view.has("solver.on_nan") && *view.given("solver.on_nan") != "stop"};
  if (command.arguments.empty()) view.refuse("problem.command", "must name a program");
  const std::string& first = command.arguments[0];
  command.file = find_program(
      first.find('/') == std::string::npos ? first : (command.directory / first).string());
  if (command.file.empty()) {
    view.refuse("problem.command", "names \"{}\", which is no program that can be run; {}", first,
                first.find(' ') != std::string::npos
                    ? R"(there is no shell, so list the words apart, as in ["python3", "model.py"])"
                    : R"(it must be on the PATH, or be an executable file named like "./model")");
  }
  command.file = fs::absolute(command.file);
  cost.name = "program";
  cost.hash = hash_program(command);
  cost.program = std::make_shared<ProgramPool>(std::move(command));
  cost.external = [pool = cost.program](const Query& query, std::span<double> costs) {
    pool->evaluate(query, costs);
  };
}

BatchCost with_parameters(ConfigView& view) {
  std::vector<std::pair<std::string, double>> values;
  for (const std::string& name : view.document().external_parameters) {
    if (const std::string key = std::string(kParameterPrefix) + name; view.has(key))
      values.emplace_back(name, view.number(key));
  }
  return [values, cost = view.document().external](Query query, std::span<double> costs) {
    query.parameters = values;
    cost(query, costs);
  };
}

}  // namespace

Cost resolve_cost(ConfigView& view, const Isa& isa, const Announcer& announce) {
  const Document& document = view.document();
  Cost cost;
  if (document.external) {
    cost.name = "external";
    cost.hash = document.fingerprint;
    cost.external = with_parameters(view);
  } else if (view.has("problem.command")) {
    take_program(cost, view);
  }
  if (view.has("problem.revision") && (cost.external || document.compiled))
    cost.hash = "revision:" + view.text("problem.revision");
  if (cost.external) {
    cost.data = DataUse::none;
    cost.is_slow = cost.program || document.is_pointwise;
    return cost;
  }
  if (document.compiled) {
    cost.name = "compiled";
    cost.cpu = Access::cpu(*document.compiled);
    cost.cuda = Access::cuda(*document.compiled);
  } else if (view.has("problem.source")) {
    if (view.has("problem.cost"))
      view.refuse("problem.source", "and problem.cost cannot both be given");
    take_source(cost, {"problem.source", view.text("problem.source"), document.directory}, view,
                isa, announce);
  } else {
    take_named(cost, view, isa, announce);
  }
  try {
    cost.facts = cost.cpu->facts();
  } catch (const OutOfRange&) {
    reject("{} has more than {} parameters", cost.name, kMaxParameters);
  }
  cost.parameters = split(cost.facts.parameter_names, ',');
  cost.outputs = split(cost.facts.output_names, ',');
  return cost;
}

std::string explain(const OutOfRange& error, const Cost& cost) {
  if (std::string_view(error.what) == "x")
    return fmt::format("{} reads x[{}], but the dimension is {}", cost.name, error.index,
                       error.size);
  if (error.size == 0)
    return fmt::format("{} draws a data row, but the study has no problem.data", cost.name);
  return fmt::format("{} reads row[{}], but a row has {} values", cost.name, error.index,
                     error.size);
}

}  // namespace freemessage::detail
