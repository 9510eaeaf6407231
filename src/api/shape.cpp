#include "api/shape.hpp"

#include "plan/plan.hpp"
#include "support/access.hpp"

namespace freemessage::detail {

DataShape data_shape(const Study& study) {
  const Document& document = Access::document(study);
  const Sweep sweep(document.axes);
  const auto is_of_data = [](const std::string& key) {
    return key.starts_with("data.") ||
           (key.starts_with("problem.") && !key.starts_with("problem.parameters."));
  };
  std::set<std::string> seen;
  DataShape shape;
  for (size_t config = 0; config < sweep.size(); ++config) {
    ConfigView view(document, sweep, config);
    if (!seen.insert(view.signature(is_of_data)).second) continue;
    const Dataset dataset = load_dataset(view, DataUse::any);
    const DataShape own{static_cast<int>(dataset.facts.features.size()),
                        dataset.training.columns()};
    if (config > 0 && (own.features != shape.features || own.columns != shape.columns))
      reject(
          "a traced cost needs the same number of features in every configuration; use separate "
          "studies");
    shape = own;
  }
  return shape;
}

int dimension_of(const Study& study, const Options& options) {
  const Document& document = Access::document(study);
  const Sweep sweep(document.axes);
  ConfigView view(document, sweep, 0);
  return plan_problem(view, select_isa(options.isa), options.on_note)->dimension;
}

}  // namespace freemessage::detail
