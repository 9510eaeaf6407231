#include "study/keys.hpp"

#include "freemessage/detail/state.hpp"
#include "search/search.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr double kMost = std::numeric_limits<double>::max();
constexpr Range kFinite{};
constexpr Range kExtended{-kInfinity, kInfinity};
constexpr Range kPositive{0, kMost, true};
constexpr Range kNonNegative{0, kMost};
constexpr Range kRate{0, 1, true};
constexpr Range kOpenUnit{0, 1, true, true};
constexpr Range kFraction{0, 1, false, true};

KeySpec flag(const char* name, const Json& fallback, const char* help) {
  return {name, KeyType::flag, {}, {}, fallback, help};
}
KeySpec text(const char* name, const char* help) {
  return {name, KeyType::text, {}, {}, nullptr, help};
}
KeySpec names(const char* name, const char* help) {
  return {name, KeyType::names, {}, {}, nullptr, help};
}
KeySpec number(const char* name, Range range, const Json& fallback, const char* help) {
  return {name, KeyType::number, range, {}, fallback, help};
}
KeySpec numbers(const char* name, Range range, const Json& fallback, const char* help) {
  return {name, KeyType::numbers, range, {}, fallback, help};
}
KeySpec integer(const char* name, double low, double high, const Json& fallback, const char* help) {
  return {name, KeyType::integer, {low, high}, {}, fallback, help};
}
KeySpec choice(const char* name, std::string_view choices, const Json& fallback, const char* help) {
  return {name, KeyType::choice, {}, split(choices, ' '), fallback, help};
}

/// The words that choose among a kind's parts.
template <class... Parts>
std::string names_of(List<Parts...> /*parts*/) {
  return ((Parts::kNames[0] == '\0' ? std::string() : std::string(Parts::kNames) + ' ') + ...);
}

std::string names_of_searches() {
  std::string names;
  for (const search::SearchKind& kind : search::registry()) names += kind.name + ' ';
  return names;
}

std::vector<KeySpec> declare_keys() {
  const Json none;
  return {
      text("problem.cost",
           "`paper-ridge`, `ridge`, `lad`, `logistic`, `portfolio`, or the path of a C++ file."),
      text("problem.source", "A cost's C++ text, in place of a file."),
      text("problem.constants",
           "The arrays of a [traced cost](tracing.md), which Python writes: doubles in base64."),
      names(
          "problem.command",
          "A [program](costs.md#a-program-in-any-language) and its arguments, in place of a cost."),
      number("problem.timeout", kPositive, 60,
             "Seconds that the program may take over one evaluation."),
      number("problem.grace", kNonNegative, 10,
             "Seconds that the program may take to close, once its input has ended."),
      text("problem.revision",
           "Your own name for the version of a function, a program or a compiled-in cost. `resume` "
           "and `merge` then compare this, and not its code."),
      number("problem.parameters.NAME", kFinite, none,
             "A parameter of the cost. The cost gives its default."),
      number("problem.sigma", kNonNegative, none,
             "Adds sigma/2 times the squared norm of x. 0.1 for `paper-ridge` and 0 for the other "
             "built-in costs."),
      integer("problem.dimension", 1, limits::kDimension, none,
              "For a cost that declares none. Otherwise it follows from `solver.start`, "
              "`problem.names` or the features."),
      names("problem.names", "Names of the coordinates. The features' names, or 0, 1, 2, ..."),
      names("problem.layout",
            "Named arrays that x holds one after another, such as `[\"w[3,20]\", \"b[20]\", "
            "\"gain\"]`. They give the dimension and the coordinates' names."),
      flag("problem.maximize", false, "Minimises the risk of -F, and reports in F's own sign."),
      text("problem.data",
           "A [table](data.md): delimited text, .xlsx, .npy or LIBSVM, perhaps compressed."),
      text("problem.target", "The column to predict."),
      names("problem.features",
            "The columns to use. Every other numeric column that is not an index or a date."),
      names("problem.exclude", "Columns to leave out of the default features."),
      {"problem.categories",
       KeyType::coordinates,
       {},
       {},
       false,
       "Columns that become a feature of 0 and 1 for each of their values. `true` takes all text "
       "that repeats, but for dates."},
      flag("problem.standardize", false, "Centres and scales the features, and a numeric target."),
      flag("problem.intercept", false,
           "Adds a constant feature. `sigma` penalises it like the others."),
      text("problem.positive", "The label that `logistic` maps to +1. The larger one."),
      flag("problem.prices", false, "The features are prices, to be turned into simple returns."),
      number("problem.holdout", kFraction, 0.0,
             "Share of the rows kept from the solver and scored apart."),

      choice("data.delimiter", "auto comma semicolon tab pipe space", "auto",
             "What separates the cells."),
      choice("data.decimal", "auto point comma", "auto", "The decimal mark."),
      text("data.encoding",
           "An iconv name. Otherwise a BOM decides, then UTF-8, then Windows-1252."),
      flag("data.header", none, "Whether the table starts with the columns' names. Detected."),
      integer("data.skip", 0, 1e9, none, "Lines above the table. Detected."),
      text("data.table",
           "Of tables that stand one under another: its title, or its number from 1. The first."),
      text("data.sheet", "Of a workbook: its name, or its number from 1. The first."),
      text("data.date", "The column of dates. Detected."),
      choice("data.date_style", "auto day-first month-first", "auto", "How 1/2/2020 is read."),
      text("data.asset", "The column that names the assets in a long table. Detected."),
      text("data.value",
           "Which of an asset's values to use. The adjusted close, or else the close."),
      flag("data.percent", false, "The features are percentages, to be divided by 100."),
      numbers("data.na", kFinite, none, "Numbers that stand for a missing value."),
      choice("data.truths", "numbers text", "numbers",
             "Whether a file's columns of True and False are 1 and 0, or text."),
      choice("data.missing", "error drop", "error",
             "What to do about a row with a missing or non-numeric cell."),
      choice("data.order", "auto oldest-first newest-first", "auto",
             "The order of the rows of prices. `auto` sorts them by their dates."),

      choice("risk.measure", names_of(AllRisks{}), "semideviation",
             "See [problems](problems.md#risk-measures)."),
      number("risk.c", kNonNegative, 1.0,
             "Weight of the semideviation or the deviation, or the share of CVaR."),
      number("risk.level", kOpenUnit, 0.95,
             "Of `cvar`, and of the VaR and CVaR that every result reports."),
      number("risk.theta", kPositive, 1.0, "Of `entropic`, in the inverse of the cost's unit."),
      number("risk.p", {1, 2}, 2.0, "Order of the semideviation."),
      number("risk.eta", kNonNegative, none,
             "Added to the profile. 0.5 for `paper-ridge`, otherwise 0."),
      choice("risk.profile", "relu softplus", "relu", "The risk profile R."),
      number("risk.sharpness", kPositive, 1.0, "The s of `softplus`."),

      choice("domain.kind", names_of(AllDomains{}), none,
             "`ball` if a radius is given; `simplex` if a total is, and for `portfolio`; `box` if "
             "a bound is, and for `paper-ridge`; otherwise `free`."),
      numbers("domain.lower", kExtended, none,
              "Lower bounds of a box or a simplex. 0 for a simplex, -20 for `paper-ridge`, "
              "otherwise none."),
      numbers("domain.upper", kExtended, none, "Upper bounds. Equal bounds fix a coordinate."),
      number("domain.radius", kPositive, 1.0, "The ball's radius."),
      numbers("domain.center", kFinite, 0.0, "The ball's centre."),
      number("domain.total", kFinite, 1.0, "What the simplex's coordinates add up to."),
      {"domain.integer",
       KeyType::coordinates,
       {},
       {},
       false,
       "The coordinates that are whole numbers."},

      number("variable.NAME.lower", kExtended, "-inf",
             "Of a [named variable](problems.md#named-variables). NAME is a coordinate's."),
      number("variable.NAME.upper", kExtended, "inf", "Its upper bound."),
      flag("variable.NAME.log", false, "It is searched on a log scale."),
      flag("variable.NAME.integer", false, "It is a whole number."),
      names("variable.NAME.choices", "It is one of these words or numbers."),
      text("variable.NAME.start",
           "Its start, unless `solver.start` is given. The middle of its range, or its first "
           "choice."),

      {"constraint.NAME.weights",
       KeyType::weights,
       {},
       {},
       none,
       "Of a linear constraint. NAME is the `name` of a `[[constraint]]`, or else its number from "
       "0."},
      text("constraint.NAME.output",
           "Of a stochastic constraint: one of the cost's outputs, or `cost`."),
      choice("constraint.NAME.measure", "mean cvar probability", "mean",
             "What is bounded of that output."),
      number("constraint.NAME.level", kOpenUnit, 0.95, "Of `cvar`."),
      number("constraint.NAME.above", kFinite, 0.0,
             "`probability` is that of an output above this."),
      number("constraint.NAME.at_most", kExtended, none, "An upper bound."),
      number("constraint.NAME.at_least", kExtended, none, "A lower bound."),
      number("constraint.NAME.equals", kFinite, none,
             "For a linear constraint, in place of the bounds."),

      text("earlier.directory", "What a directory as `solver.start` stands for. It sets these:"),
      flag("earlier.keep", false, "A chain that scores worse than its start gives the start."),
      names("earlier.names", "The names that the coordinates must have."),
      numbers("earlier.frame", kFinite, none, "The d axes along which `auto` first looks."),

      choice("solver.method", names_of(AllMethods{}) + names_of_searches(), "free-message",
             "See [methods](methods.md)."),
      integer(
          "solver.rank", 0, 1024, none,
          "Of the [directions](wide.md#low-rank) for a traced cost's matrices. 0 is full. It is 1 "
          "where drawing would take longer than the cost."),
      names("solver.without",
            "Stages and rules that `auto` is to [leave out](auto.md#what-each-rule-is-worth)."),
      choice("solver.schedule", names_of(AllSchedules{}), none,
             "`constant` if alpha, beta or gamma is given, otherwise `auto`."),
      number("solver.alpha", kPositive, none, "Step size of x; its scale under `power`."),
      number("solver.beta", kRate, none, "Step size of y; its scale under `power`."),
      number("solver.gamma", kRate, none,
             "Step size of z; its scale under `power`. 0.02 under `constant` when none of the "
             "three is given."),
      number("solver.alpha_exponent", kNonNegative, none, "For `power`. That of `convex`."),
      number("solver.beta_exponent", kNonNegative, none, "For `power`. That of `convex`."),
      number("solver.gamma_exponent", kNonNegative, none, "For `power`. That of `convex`."),
      number("solver.scale", kPositive, 1.0, "Multiplies a decaying alpha."),
      number("solver.offset", kNonNegative, 0.0, "Added to n in a decaying schedule."),
      number("solver.modulus", kPositive, none,
             "For `strongly-convex`: the s for which phi minus s times the squared norm is convex. "
             "Half of `sigma`."),
      number("solver.epsilon", kFraction, 0.0, "The e of the decaying schedules."),
      number("solver.delta", kOpenUnit, 0.5, "Their d."),
      number("solver.zeta", kOpenUnit, 0.5, "Their k."),
      number("solver.pilot", kRate, none,
             "Share of the steps during which the schedule `auto` learns. A 20th, but at least "
             "1,000 steps or "
             "else half."),
      number("solver.mu", kPositive, none,
             "Smoothing radius. Chosen by the automatic schedule, otherwise 0.001."),
      number("solver.unit", kPositive, none,
             "The cost's unit in Free-MESSAGE^p. Chosen by the automatic schedule, otherwise 1."),
      integer("solver.batch", 1, limits::kMinibatch, 1, "Samples, or sample pairs, in a step."),
      integer("solver.directions", 1, limits::kMinibatch, none,
              "Directions for each. 1, but for `adaptive` the dimension, up to 64."),
      flag("solver.antithetic", false,
           "`free-message` probes x + mu U and x - mu U, in place of x + mu U and x."),
      flag("solver.orthogonal", false,
           "A sample's directions in `free-message` are orthogonal, and each is still Gaussian."),
      text("solver.update",
           "How G moves x: `plain`, which is the default, `momentum`, `adam`, `clipped`, or the "
           "path of [a C++ file](quasigradient.md#an-update-of-your-own)."),
      text("solver.update_source", "An update's C++ text, in place of a file."),
      number("solver.parameters.NAME", kFinite, none,
             "A parameter of the update. The update gives its default."),
      choice("solver.probes", "outside inside", "outside",
             "`inside` projects each probe on the domain."),
      choice(
          "solver.on_nan", "stop skip forbid", none,
          "What a cost of NaN or infinity does. `forbid` for the method `auto`, otherwise `stop`."),
      numbers("solver.start", kFinite, 0.0,
              "The starting point, before it is projected; or the directory of an "
              "[earlier result](study.md#a-warm-start)."),
      number("solver.start_spread", kNonNegative, 0.0,
             "Deviation of normal noise added to each replicate's start."),
      number("solver.y_start", kFinite, 0.0,
             "The first y, unless the automatic schedule measures it."),
      number("solver.z_start", kPositive, 1.0,
             "The first z, unless the automatic schedule measures it."),
      number("solver.y_lower", kExtended, "-inf", "Lower end of Y."),
      number("solver.y_upper", kExtended, "inf", "Upper end of Y."),
      number("solver.z_lower", kPositive, none,
             "Lower end of Z. eta^p, or with eta = 0 a floor that follows the cost."),
      number("solver.z_upper", {0, kInfinity, true}, "inf", "Upper end of Z."),

      integer("run.steps", 0, limits::kSteps, none,
              "Steps of each chain, in place of `run.evaluations`."),
      integer("run.evaluations", 0, 1e15, 400'000, "Each chain's budget, including any pilot."),
      integer("run.calls", 1, 1e15, none,
              "For a function or a program, in place of `run.evaluations`: all the calls of one "
              "configuration, with its scoring and audit. 10,000 for a program."),
      flag("run.record", none,
           "Keeps every call of a function or a program in "
           "[`evaluations.csv`](results.md#evaluationscsv). "
           "True for a program, a function of one point and ask and tell, up to 256 MB."),
      integer("run.replicates", 1, limits::kChains, 64,
              "Chains for each configuration. A program gets 1."),
      integer("run.seed", 0, 0x1p64, 0, "Equal seeds give equal bits."),
      choice("run.sampling", names_of(AllSamplers{}), none,
             "`even` spreads the samples over the run. It is the default for the method `auto`."),
      choice("run.generator", "philox fast", "philox",
             "[`fast`](methods.md#the-fast-generator) makes the steps' normals more cheaply, and "
             "other ones."),
      choice("run.precision", "f64 f32", "f64", "Of the solver. Scoring is always in f64."),
      flag("run.halving", false,
           "Drops clearly worse configurations after their first replicates."),

      integer("score.samples", 2, 1e9, none,
              "Fresh samples that score the chains, when rows cannot do it exactly. About a 12th "
              "of the objective's largest budget, or a 48th in a sweep of eight or more that share "
              "their draws; from 1,024 to 131,072, or from 128 with very many chains. For a cost "
              "outside the engine a 32nd, from 16 to 1,024."),
      integer("score.seed", 0, 0x1p64, none,
              "Of those samples. The first configuration's `run.seed`."),
      flag("score.audit", true,
           "Looks for a better point near each configuration's answers, to tell whether they have "
           "converged."),
      number("score.moreau", kPositive, none,
             "Turns on the Moreau-envelope stationarity measure, with this lambda."),
      integer("score.moreau_evaluations", 1000, 1e15, 100'000,
              "Each chain's budget for that measure."),

      integer("trace.points", 0, 1e9, none,
              "Steps at which to record, after step 0. 50, or fewer in a large study; 0 for a cost "
              "outside the engine."),
      integer("trace.replicates", 0, limits::kChains, none,
              "Replicates to record. 16, or fewer in a large study."),
      integer("trace.configurations", 0, limits::kConfigurations, none,
              "Configurations to record, evenly spaced. 64, or fewer in a large study."),
      choice("trace.spacing", "linear log", "linear", "Of the recorded steps."),
      flag("trace.quasigradient", false,
           "Also records [the quasigradient](quasigradient.md#along-a-run): its norm, its "
           "variance, y and z."),
  };
}

std::string in_words(const Range& range) {
  const bool bounded = range.high < kMost;
  if (range.low == -kInfinity) return "a number or inf";
  if (range.low == -kMost) return "a finite number";
  if (bounded && !range.above_low && !range.below_high)
    return fmt::format("between {:.0f} and {:.0f}", range.low,
                       range.high == 0x1p64 ? 0x1p63 : range.high);
  const std::string low = fmt::format("{} {}", range.above_low ? "above" : "at least", range.low);
  return bounded
             ? fmt::format("{} and {} {}", low, range.below_high ? "below" : "at most", range.high)
             : low;
}

std::string expectation(const KeySpec& key) {
  switch (key.type) {
    case KeyType::flag: return "true or false";
    case KeyType::integer: return "a whole number " + in_words(key.range);
    case KeyType::number: return in_words(key.range);
    case KeyType::numbers: return in_words(key.range) + ", or a list of them";
    case KeyType::text: return "text";
    case KeyType::names: return "a list of names";
    case KeyType::coordinates: return "true, false, or a list of names or positions";
    case KeyType::weights: return "a number for each coordinate, or a table of them by name";
    case KeyType::choice: return fmt::format("one of {}", join(key.choices, ", "));
  }
  return {};
}

bool within(const Json& value, const Range& range) {
  const double x = to_number(value);
  return (range.above_low ? x > range.low : x >= range.low) &&
         (range.below_high ? x < range.high : x <= range.high);
}

/// A number stands for its text, since headerless columns are named 0, 1, 2, ...
Json as_text(const Json& value) {
  return value.is_string() || value.is_number() ? Json(display(value)) : Json();
}

Json as_list(const Json& value, const std::function<Json(const Json&)>& convert) {
  Json list = Json::array();
  for (const Json& item : value) list.push_back(convert(item));
  return contains(list, Json()) ? Json() : list;
}

/// Null when the value does not fit.
Json convert(const KeySpec& key, const Json& value) {
  const auto as_number = [&](const Json& item) {
    return within(item, key.range) ? from_number(to_number(item)) : Json();
  };
  switch (key.type) {
    case KeyType::flag: return value.is_boolean() ? value : Json();
    case KeyType::integer:
      if (!within(value, key.range)) return {};
      if (value.is_number_integer()) return value.integer();
      return to_number(value) == std::floor(to_number(value)) && to_number(value) < 0x1p53
                 ? Json(value.integer())
                 : Json();
    case KeyType::number: return as_number(value);
    case KeyType::numbers:
      return value.is_array() && !value.empty() ? as_list(value, as_number) : as_number(value);
    case KeyType::text: return as_text(value);
    case KeyType::names:
      return value.is_array() || value.is_string() ? as_list(value, as_text) : Json();
    case KeyType::coordinates:
      if (value.is_boolean()) return value;
      return value.is_array()
                 ? as_list(value,
                           [](const Json& item) {
                             return item.is_string() || item.is_number_integer() ? item : Json();
                           })
                 : Json();
    case KeyType::weights:
      return (value.is_array() || value.is_object()) && !value.empty() &&
                     !as_list(value, as_number).is_null()
                 ? value
                 : Json();
    case KeyType::choice: return contains(key.choices, display(value)) ? value : Json();
  }
  return {};
}

}  // namespace

const std::vector<KeySpec>& all_keys() {
  static const std::vector<KeySpec> keys = declare_keys();
  return keys;
}

std::string variable_of(std::string_view key) {
  return std::string(key.substr(0, key.rfind('.')).substr(kVariablePrefix.size()));
}

const KeySpec* find_key(std::string_view name) {
  static const auto by_name = [] {
    std::map<std::string_view, const KeySpec*> index;
    for (const KeySpec& key : all_keys()) index[key.name] = &key;
    return index;
  }();
  std::string declared(name.starts_with(kParameterPrefix) ? "problem.parameters.NAME" : name);
  if (name.starts_with(kUpdateParameterPrefix)) declared = "solver.parameters.NAME";
  if (name.starts_with(kConstraintPrefix) && name.rfind('.') > kConstraintPrefix.size())
    declared = fmt::format("constraint.NAME{}", name.substr(name.rfind('.')));
  if (name.starts_with(kVariablePrefix) && name.rfind('.') > kVariablePrefix.size())
    declared = fmt::format("variable.NAME{}", name.substr(name.rfind('.')));
  const auto found = by_name.find(declared);
  return found == by_name.end() ? nullptr : found->second;
}

const KeySpec& require_key(std::string_view name, std::string_view where) {
  if (const KeySpec* key = find_key(name)) return *key;
  std::vector<std::string> known;
  for (const KeySpec& key : all_keys()) {
    known.push_back(key.name);
    if (name.starts_with(kConstraintPrefix) && key.name.starts_with(kConstraintPrefix))
      known.back().replace(0, key.name.rfind('.'), name.substr(0, name.rfind('.')));
  }
  const std::string hint = suggestion(name, known);
  reject("{}: unknown key \"{}\"{}", where, shorten(name, 80),
         hint.empty() ? "; `freemessage keys` lists them" : hint);
}

Json checked_value(std::string_view name, const Json& value, std::string_view where) {
  const KeySpec& key = require_key(name, where);
  Json converted = convert(key, value);
  if (converted.is_null()) {
    const std::string shown = value.is_null()     ? "not a value"
                              : value.is_number() ? display(value)
                                                  : shorten(dump(value), 60);
    const bool wrong_type =
        key.type == KeyType::number && !is_number(value) && !expectation(key).starts_with("a ");
    reject("{}: {} must be {}{}, but is {}{}", where, name, wrong_type ? "a number " : "",
           expectation(key), shown,
           value.is_array() && !contains(std::array{KeyType::numbers, KeyType::names,
                                                    KeyType::coordinates, KeyType::weights},
                                         key.type)
               ? "; lists to try belong under [sweep]"
               : "");
  }
  return converted;
}

std::string key_reference() {
  std::string page =
      "# Study keys\n\n`freemessage keys` prints this page. Where the default is blank, the "
      "meaning says how it is chosen.\n";
  std::string section;
  for (const KeySpec& key : all_keys()) {
    const size_t dot = key.name.find('.');
    if (section != key.name.substr(0, dot)) {
      section = key.name.substr(0, dot);
      page += fmt::format("\n## [{}]\n\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n",
                          section);
    }
    page += fmt::format("| `{}` | {} | {} | {} |\n", key.name.substr(dot + 1), expectation(key),
                        key.fallback.is_null() ? "" : display(key.fallback), key.help);
  }
  return page;
}

}  // namespace freemessage::detail
