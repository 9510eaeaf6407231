#include "freemessage/study.hpp"

#include <sstream>

#include "data/frame.hpp"
#include "study/document.hpp"
#include "support/access.hpp"
#include "support/embedded.hpp"
#include "support/unicode.hpp"

namespace freemessage {
namespace {

using detail::Json;

Json to_json_value(const Value& value) {
  return std::visit(
      []<class T>(const T& held) -> Json {
        if constexpr (std::is_same_v<T, double>) {
          return detail::from_number(held);
        } else if constexpr (std::is_same_v<T, std::vector<double>>) {
          Json list = Json::array();
          for (const double number : held) list.push_back(detail::from_number(number));
          return list;
        } else {
          return held;
        }
      },
      detail::Access::variant(value));
}

}  // namespace

Study::Study()
    : document_(std::make_unique<detail::Document>(detail::parse_json_study(Json::object(), {}))) {}
Study::Study(const Study& other)
    : document_(std::make_unique<detail::Document>(*other.document_)) {}
Study::~Study() = default;

Study& Study::operator=(const Study& other) {
  if (this != &other) *document_ = *other.document_;
  return *this;
}

Study Study::load(const std::filesystem::path& file) {
  Study study;
  *study.document_ = detail::load_study(file);
  return study;
}

Study Study::from_toml(std::string_view text, const std::filesystem::path& directory) {
  Study study;
  *study.document_ = detail::parse_toml_study(text, "study", directory);
  return study;
}

Study Study::from_json(std::string_view text, const std::filesystem::path& directory) {
  Study study;
  *study.document_ = detail::parse_json_study(detail::parse_json(text, "study"), directory);
  return study;
}

Study Study::demo() { return from_toml(detail::embedded_demo()); }

Study& Study::set(std::string_view key, const Value& value) {
  document_->set(std::string(key), to_json_value(value), "study");
  return *this;
}

Study& Study::assign(std::string_view assignment) {
  detail::Document changed = *document_;  // so that an error leaves the study as it was
  detail::assign(changed, assignment);
  *document_ = std::move(changed);
  return *this;
}

Study& Study::sweep(std::string_view key, const std::vector<Value>& values) {
  Json list = Json::array();
  for (const Value& value : values) list.push_back(to_json_value(value));
  detail::Document changed = *document_;
  changed.forget(std::string(key));
  changed.absorb({{"sweep", {{key, list}}}}, [](const std::string&) { return "study"; });
  *document_ = std::move(changed);
  return *this;
}

Study& Study::set_data(std::vector<std::string> columns, std::span<const double> values) {
  for (std::string& name : columns) name = detail::composed(std::move(name));
  document_->data =
      std::make_shared<detail::Frame>(detail::frame_from_rows(std::move(columns), values));
  document_->forget("problem.data");
  return *this;
}

Study& Study::declare_parameters(std::vector<std::string> names) {
  document_->external_parameters = std::move(names);
  return *this;
}

Study& Study::set_csv(std::string text) {
  std::istringstream in(std::move(text));
  detail::ReadOptions options;
  options.delimiter = ',';
  options.header = true;
  options.skip = 0;
  document_->data = std::make_shared<detail::Frame>(detail::read_delimited(in, "data", options));
  document_->forget("problem.data");
  return *this;
}

Study& Study::set_cost(CompiledCost cost) {
  set_cost(BatchCost());
  document_->compiled = cost;
  return *this;
}

Study& Study::set_cost(BatchCost cost) { return set_cost(std::move(cost), {}); }

Study& Study::set_cost(BatchCost cost, std::string fingerprint) {
  document_->fingerprint = std::move(fingerprint);
  document_->forget("problem.cost");
  document_->compiled.reset();
  document_->is_pointwise = false;
  document_->external = std::move(cost);
  return *this;
}

std::string Study::to_json() const { return detail::dump(document_->to_json()); }

}  // namespace freemessage
