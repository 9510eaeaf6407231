#include "data/dataset.hpp"

#include "data/columns.hpp"
#include "data/number.hpp"
#include "data/prices.hpp"
#include "data/reshape.hpp"
#include "data/suspicions.hpp"
#include "freemessage/kernels/cpu/interface.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/host_random.hpp"
#include "support/text.hpp"
#include "support/unicode.hpp"

namespace freemessage::detail {
namespace {

using Values = std::vector<double>;

std::shared_ptr<const Frame> open_frame(ConfigView& view, bool truths_are_text) {
  if (view.document().data) return view.document().data;
  static const std::map<std::string, char> marks = {{"comma", ','}, {"semicolon", ';'},
                                                    {"tab", '\t'},  {"pipe", '|'},
                                                    {"space", ' '}, {"point", '.'}};
  ReadOptions options;
  if (const auto mark = marks.find(view.text("data.delimiter")); mark != marks.end())
    options.delimiter = mark->second;
  if (const auto mark = marks.find(view.text("data.decimal")); mark != marks.end())
    options.decimal = mark->second;
  if (view.has("data.header")) options.header = view.flag("data.header");
  if (view.has("data.skip")) options.skip = view.integer("data.skip");
  options.encoding = view.text("data.encoding");
  options.truths_are_text =
      view.has("data.truths") ? view.text("data.truths") == "text" : truths_are_text;
  options.table = view.text("data.table");
  options.drop_bad_rows = view.text("data.missing") == "drop";
  const std::string name = view.text("problem.data");
  std::ifstream in;
  try {
    in = open_input((view.document().directory / name).lexically_normal(), "the data");
  } catch (const InputError& error) {
    reject("{}: {}", view.where("problem.data"), error.what());
  }
  if (in.peek() == 'P') options.sheet = view.text("data.sheet");  // as a workbook starts
  return std::make_shared<Frame>(read_frame(in, name, options));
}

std::shared_ptr<const Frame> reshaped_frame(ConfigView& view, DataUse use, bool truths_are_text) {
  std::shared_ptr<const Frame> frame = open_frame(view, truths_are_text);
  const auto apply = [&](auto reshape) {
    if (std::optional<Frame> next = reshape(*frame, view))
      frame = std::make_shared<Frame>(std::move(*next));
  };
  apply(blank_codes);
  const bool has_assets =
      use == DataUse::returns || (view.flag("problem.prices") && !view.has("problem.target"));
  if (has_assets || view.has("data.value")) apply(pick_field);
  if (has_assets || view.has("data.asset")) apply(pivot);
  if (use != DataUse::returns) apply(expand_categories);
  return frame;
}

/// The target as -1 and +1, or NaN where it has no label.
Values two_classes(const Frame& frame, const Column& target, ConfigView& view, Dataset& dataset) {
  std::vector<std::string> labels;
  std::vector<size_t> label_of_word;
  for (size_t n = 0; n < target.words.size() && labels.size() < 3; ++n)
    label_of_word.push_back(intern(labels, fold_case(target.words[n])));
  Values numbers;
  if (target.is_numeric()) {
    for (const double value : target.values) {
      if (!std::isnan(value) && numbers.size() < 3) intern(numbers, value);
    }
    labels.clear();
    for (const double number : numbers) labels.push_back(fmt::format("{}", number));
  }
  if (labels.size() != 2) {
    reject("{}: the target \"{}\" must have two classes, but has {}{}", frame.name, target.name,
           labels.size() > 2 ? "more, such as " : "only ", abridge(labels));
  }
  size_t positive = (numbers.empty() ? labels[1] > labels[0] : numbers[1] > numbers[0]) ? 1 : 0;
  if (view.has("problem.positive")) {
    std::string wanted = fold_case(trim(composed(view.text("problem.positive"))));
    if (!numbers.empty() && (wanted == "true" || wanted == "false"))
      wanted = wanted == "true" ? "1" : "0";
    const auto is_wanted = [&](size_t i) {
      return numbers.empty() ? labels[i] == wanted : numbers[i] == parse_number(wanted, '.');
    };
    if (!is_wanted(0) && !is_wanted(1))
      view.refuse("problem.positive",
                  fmt::format("must be one of {}, but is {}", abridge(labels), wanted));
    positive = is_wanted(1) ? 1 : 0;
  }
  dataset.notes.push_back(fmt::format("{}: {} = {} is +1 and {} is -1", frame.name, target.name,
                                      labels[positive], labels[1 - positive]));
  Values signs(frame.rows, kNaN);
  for (size_t i = 0; i < frame.rows; ++i) {
    if (numbers.empty() && target.word(i) >= 0)
      signs[i] = label_of_word[target.word(i)] == positive ? 1 : -1;
    if (!numbers.empty() && !std::isnan(target.values[i]))
      signs[i] = target.values[i] == numbers[positive] ? 1 : -1;
  }
  return signs;
}

struct Used {
  const Column* column;
  const Values* values;
};

/// The advice on columns that lack a number in many rows, or nothing if there are none.
std::string name_sparse_columns(const Frame& frame, const std::vector<Used>& used,
                                size_t complete) {
  std::vector<std::pair<size_t, std::string>> sparse;
  for (const Used& each : used) {
    const size_t missing =
        std::ranges::count_if(*each.values, [](double value) { return std::isnan(value); });
    if (missing > 0)
      sparse.emplace_back(
          missing, each.column->category.empty() || frame.is_pivoted || !each.column->levels.empty()
                       ? each.column->name
                       : each.column->category);
  }
  if (2 * complete >= frame.rows || frame.rows < 6) return {};
  std::sort(sparse.rbegin(), sparse.rend());
  std::vector<std::string> names;
  for (const auto& [missing, name] : sparse) {
    if (2 * missing > std::min<size_t>(frame.rows, sparse[0].first) && names.size() < 100)
      intern(names,
             fmt::format("\"{}\" is empty in {} of {}", name, missing, counted(frame.rows, "row")));
  }
  return abridge(names, 6) + "; problem.exclude leaves such columns out";
}

std::vector<size_t> complete_rows(const Frame& frame, const std::vector<Used>& used, bool drop,
                                  Dataset& dataset) {
  std::vector<size_t> rows;
  std::string complaint;
  for (size_t i = 0; i < frame.rows; ++i) {
    const auto bad = std::find_if(used.begin(), used.end(),
                                  [&](const Used& u) { return std::isnan((*u.values)[i]); });
    if (bad == used.end()) rows.push_back(i);
    if (bad == used.end() || !complaint.empty()) continue;
    const bool label = bad->values != &bad->column->values && !bad->column->is_numeric();
    complaint = fmt::format(
        "{}: column {} (\"{}\"): expected {}", frame.where(i),
        bad->column - frame.columns.data() + (frame.lines.empty() ? 0 : 1), bad->column->name,
        label ? "one of the two labels" : "a number, but found " + bad->column->first_flaw);
  }
  if (complaint.empty()) return rows;
  const std::string sparse = name_sparse_columns(frame, used, rows.size());
  if (!drop || rows.empty()) {
    reject("{}; {}", complaint,
           !sparse.empty() ? sparse
           : rows.empty()  ? "no row has a number in every column that is used"
                           : "data.missing = \"drop\" leaves such rows out");
  }
  dataset.notes.push_back(
      fmt::format("warning: {}: dropped {} with a missing or non-numeric cell{}", frame.name,
                  counted(frame.rows - rows.size(), "row"), sparse.empty() ? "" : ": " + sparse));
  return rows;
}

/// The split is the same for every seed, so that all chains solve one problem.
std::vector<bool> choose_held_out(size_t rows, ConfigView& view) {
  const double share = view.number("problem.holdout");
  auto wanted = static_cast<u32>(std::llround(share * static_cast<double>(rows)));
  if (share > 0 && (wanted == 0 || wanted == rows))
    view.refuse("problem.holdout",
                fmt::format("leaves no rows on one side of the {} there are", rows));
  const HostRandom random(0, Phase::split);
  std::vector<bool> held(rows);
  for (size_t i = 0; i < rows && wanted > 0; ++i) {
    held[i] = random.below(static_cast<u32>(rows - i), 0, i) < wanted;
    wanted -= held[i] ? 1 : 0;
  }
  return held;
}

/// By the mean and population deviation of the training rows. A constant column becomes 0.
void standardize(Dataset& dataset, const std::function<bool(size_t)>& applies) {
  Rows& training = dataset.training;
  DataFacts& facts = dataset.facts;
  const auto columns = static_cast<size_t>(training.columns());
  const auto count = static_cast<double>(training.size());
  Values shift(columns),
      squares(columns);  // taken from the first row, so a constant gives exactly 0
  for (size_t i = 0; i < training.size(); ++i) {
    for (size_t j = 0; j < columns; ++j) shift[j] += training.at(i, j) - training.at(0, j);
  }
  for (size_t j = 0; j < columns; ++j)
    facts.centre.push_back(applies(j) ? training.at(0, j) + shift[j] / count : 0);
  for (size_t i = 0; i < training.size(); ++i) {
    for (size_t j = 0; j < columns; ++j)
      squares[j] += (training.at(i, j) - facts.centre[j]) * (training.at(i, j) - facts.centre[j]);
  }
  for (size_t j = 0; j < columns; ++j) {
    const std::string& name = j < facts.features.size() ? facts.features[j] : facts.target;
    if (!std::isfinite(squares[j]))
      reject("{}: the values of \"{}\" are too large to standardize", facts.file, name);
    if (applies(j) && squares[j] == 0)
      dataset.notes.push_back(fmt::format(
          "warning: {}: \"{}\" is constant, so standardizing makes it 0", facts.file, name));
    facts.scale.push_back(applies(j) && squares[j] > 0 ? std::sqrt(squares[j] / count) : 1);
  }
  for (Rows* rows : {&training, &dataset.held_out}) {
    for (size_t i = 0; i < rows->size(); ++i) {
      for (size_t j = 0; j < columns; ++j)
        rows->at(i, j) = (rows->at(i, j) - facts.centre[j]) / facts.scale[j];
    }
  }
}

/// Without prices, a period's two rows are the same one.
void fill_rows(Dataset& dataset, const std::vector<Used>& used, size_t features,
               const std::vector<Period>& periods, ConfigView& view) {
  const std::vector<bool> held = choose_held_out(periods.size(), view);
  const double unit =
      periods[0].from == periods[0].to && view.has("data.percent") && view.flag("data.percent")
          ? 100
          : 1;
  DataFacts& facts = dataset.facts;
  facts.held_out = std::count(held.begin(), held.end(), true);
  facts.rows = held.size() - facts.held_out;
  const size_t constant = facts.intercept ? 1 : 0;
  dataset.training = Rows(facts.rows, static_cast<int>(used.size() + constant));
  dataset.held_out = Rows(facts.held_out, dataset.training.columns());
  size_t next[2] = {};
  for (size_t i = 0; i < periods.size(); ++i) {
    Rows& into = held[i] ? dataset.held_out : dataset.training;
    const size_t row = next[held[i] ? 1 : 0]++;
    const auto [from, to] = periods[i];
    for (size_t j = 0; j < used.size(); ++j) {
      const Values& values = *used[j].values;
      // Adding 0 turns -0 into 0, which a file's spelling should not decide.
      into.at(row, j < features ? j : j + constant) =
          0.0 + (j >= features ? values[to]
                 : from == to  ? values[to] / unit
                               : values[to] / values[from] - 1);
    }
    if (facts.intercept) into.at(row, features) = 1;
  }
  Hasher hasher;
  for (const Rows* part : {&dataset.training, &dataset.held_out})
    hasher.add_bytes(part->values().data(), part->values().size_bytes());
  facts.hash = hasher.add(std::to_string(dataset.training.columns())).hex();
}

void describe_dataset(Dataset& dataset, DataUse use, bool prices) {
  const DataFacts& facts = dataset.facts;
  dataset.notes.push_back(fmt::format(
      "{}: {}{}; uses {}{}; leaves out {}", facts.file, counted(facts.rows, "row"),
      facts.held_out > 0 ? fmt::format(" and {} held out", facts.held_out) : "",
      abridge(facts.features, 40), facts.target.empty() ? "" : " to predict " + facts.target,
      facts.left_out.empty() ? "nothing" : abridge(facts.left_out, 40)));
  if (use == DataUse::returns && !prices)
    suspect_returns(dataset.training.values(), facts.file, dataset.notes);
}

}  // namespace

Rows::Rows(size_t rows, int columns)
    : rows_(rows), columns_(columns), values_(rows * columns + kTablePadding) {}

void Rows::append_constants(std::span<const double> constants) {
  first_constant_ = values_.size();
  values_.insert(values_.end(), constants.begin(), constants.end());
}

const float* Rows::single_precision() const {
  std::call_once(single_->once, [&] { single_->values.assign(values_.begin(), values_.end()); });
  return single_->values.data();
}

namespace {

/// `truths_are_text` is the default of data.truths.
Dataset read_dataset(ConfigView& view, DataUse use, bool truths_are_text) {
  Dataset dataset;
  const bool given = view.has("problem.data") || view.document().data;
  if (use == DataUse::none && view.document().data)
    dataset.notes.emplace_back("warning: this cost reads no data, so the data has no effect");
  if (use == DataUse::none || (use == DataUse::any && !given)) return dataset;
  if (!given)
    view.refuse("problem.cost",
                fmt::format("\"{}\" needs problem.data", view.text("problem.cost")));

  const std::shared_ptr<const Frame> frame = reshaped_frame(view, use, truths_are_text);
  Selection selection = select_columns(
      *frame, view, use == DataUse::target || use == DataUse::labels, use != DataUse::returns);
  suspect_codes(*frame, selection);
  dataset.notes = frame->notes;
  dataset.notes.insert(dataset.notes.end(), selection.notes.begin(), selection.notes.end());
  DataFacts& facts = dataset.facts;
  facts.file = frame->name;
  facts.left_out = selection.left_out;
  facts.intercept = use != DataUse::returns && view.flag("problem.intercept");

  std::vector<Used> used;
  for (const Column* column : selection.features) {
    used.push_back({column, &column->values});
    facts.features.push_back(column->name);
  }
  if (facts.intercept && contains(facts.features, "intercept"))
    view.refuse("problem.intercept", "would add a second feature named \"intercept\"");
  if (facts.intercept) facts.features.emplace_back("intercept");
  if (facts.features.empty() && (use != DataUse::any || selection.target == nullptr)) {
    reject("{}: no column is left as a feature; left out: {}; problem.features names those to use",
           frame->name, abridge(selection.left_out));
  }
  Values signs;
  if (const Column* target = selection.target) {
    facts.target = target->name;
    if (use == DataUse::labels || (use == DataUse::any && !target->is_numeric()))
      signs = two_classes(*frame, *target, view, dataset);
    used.push_back({target, signs.empty() ? &target->values : &signs});
  }

  const std::vector<size_t> rows =
      complete_rows(*frame, used, view.text("data.missing") == "drop", dataset);
  const bool prices = view.flag("problem.prices");
  std::vector<Period> periods;
  if (prices) periods = find_periods(*frame, selection, rows, view, dataset.notes);
  for (size_t i = 0; i < rows.size() && !prices; ++i) periods.push_back({rows[i], rows[i]});
  fill_rows(dataset, used, selection.features.size(), periods, view);
  if (use != DataUse::returns && view.flag("problem.standardize")) {
    standardize(dataset, [&](size_t j) {
      return j < selection.features.size() || (j == facts.features.size() && signs.empty());
    });
  }
  describe_dataset(dataset, use, prices);
  return dataset;
}

/// Whether the study has a list for the coordinates, of another length than the features'.
bool contradicts_a_list(const ConfigView& view, const Dataset& dataset) {
  return std::ranges::any_of(
      std::array{"solver.start", "domain.lower", "domain.upper"}, [&](const char* key) {
        const Json* list = view.given(key);
        return list != nullptr && list->is_array() && list->size() != dataset.facts.features.size();
      });
}

}  // namespace

Dataset load_dataset(ConfigView& view, DataUse use) {
  // Before release 1.2, truths were text. A study whose lists were written for that keeps working.
  Dataset dataset = read_dataset(view, use, false);
  if (use == DataUse::any || !view.has("problem.data") || !contradicts_a_list(view, dataset))
    return dataset;
  Dataset earlier = read_dataset(view, use, true);
  return contradicts_a_list(view, earlier) ? std::move(dataset) : std::move(earlier);
}

}  // namespace freemessage::detail
