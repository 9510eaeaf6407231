#pragma once

#include "study/document.hpp"

namespace freemessage::detail {

/// The configurations of a study: the product of its axes, with the first varying slowest.
class Sweep {
 public:
  explicit Sweep(const std::vector<Axis>& axes);

  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] const std::vector<std::string>& keys() const { return keys_; }
  [[nodiscard]] const Json& value(size_t config, size_t key) const {
    const Column& column = columns_[key];
    return column.values[config / column.stride % column.values.size()];
  }
  [[nodiscard]] const std::string& where(size_t key) const { return columns_[key].where; }

 private:
  struct Column {
    std::vector<Json> values;
    size_t stride;
    std::string where;
  };
  std::vector<std::string> keys_;
  std::vector<Column> columns_;
  size_t size_ = 1;
};

/// Throws InputError unless the axes make a sweep.
void check_sweep(const std::vector<Axis>& axes);

}  // namespace freemessage::detail
