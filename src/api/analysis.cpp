#include "freemessage/analysis.hpp"

#include <ostream>

#include "output/cells.hpp"
#include "output/output.hpp"

namespace freemessage {
namespace {

size_t rows_of(const Analysis& analysis) {
  return analysis.columns.empty() ? 0
                                  : std::visit([](const auto& cells) { return cells.size(); },
                                               analysis.columns[0].cells);
}

/// Calls one of the three for the cell.
void visit_cell(const TableColumn& column, size_t row, auto number, auto count, auto text) {
  if (const auto* numbers = std::get_if<0>(&column.cells)) number((*numbers)[row]);
  if (const auto* counts = std::get_if<1>(&column.cells)) count((*counts)[row]);
  if (const auto* texts = std::get_if<2>(&column.cells)) text((*texts)[row]);
}

}  // namespace

std::string Analysis::table() const {
  detail::TextTable text;
  text.rows.resize(rows_of(*this));
  for (const TableColumn& column : columns) {
    const bool is_error = column.name.ends_with("_error");
    text.header.push_back(is_error ? "±se" : column.name);
    for (size_t row = 0; row < text.rows.size(); ++row) {
      std::vector<std::string>& cells = text.rows[row];
      visit_cell(
          column, row,
          [&](double value) { cells.push_back(detail::rounded(value, is_error ? 2 : 5)); },
          [&](std::uint64_t value) { cells.push_back(std::to_string(value)); },
          [&](const std::string& value) { cells.push_back(value); });
    }
  }
  return detail::render(text);
}

void Analysis::write_csv(std::ostream& out) const {
  const detail::Manifest none;
  detail::CsvText csv(none);
  for (const TableColumn& column : columns) csv.text(column.name);
  if (!columns.empty()) csv.end_row();
  for (size_t row = 0; row < rows_of(*this); ++row) {
    for (const TableColumn& column : columns) {
      visit_cell(
          column, row, [&](double value) { csv.number(value); },
          [&](std::uint64_t value) { csv.count(value); },
          [&](const std::string& value) { csv.text(value); });
    }
    csv.end_row();
  }
  out << csv.take();
}

}  // namespace freemessage
