#include "data/frame.hpp"

#include "support/text.hpp"

namespace freemessage::detail {

void count_numbers(Frame& frame) {
  for (Column& column : frame.columns) {
    for (double& value : column.values) {
      if (std::isfinite(value)) {
        ++column.numbers;
      } else {
        if (column.first_flaw.empty()) column.first_flaw = std::isnan(value) ? "NaN" : "infinity";
        value = kNaN;
      }
    }
  }
}

Frame frame_from_rows(std::vector<std::string> names, std::span<const double> values) {
  if (names.empty() || values.empty() || values.size() % names.size() != 0) {
    reject("data: {} values do not make rows of {} columns", values.size(), names.size());
  }
  Frame frame{"data", std::vector<Column>(names.size()), values.size() / names.size(), {}, {}};
  for (size_t j = 0; j < names.size(); ++j) {
    frame.columns[j].name = trim(names[j]);
    frame.columns[j].values.resize(frame.rows);
  }
  for (size_t i = 0; i < values.size(); ++i)
    frame.columns[i % names.size()].values[i / names.size()] = values[i];
  count_numbers(frame);
  return frame;
}

Frame read_frame(std::istream& in, const std::string& name, const ReadOptions& options) {
  std::string magic(6, '\0');
  in.read(magic.data(), static_cast<std::streamsize>(magic.size()));
  in.clear();
  in.seekg(0);
  return magic == "\x93NUMPY" ? read_npy(in, name) : read_delimited(in, name, options);
}

}  // namespace freemessage::detail
