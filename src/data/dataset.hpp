// Data as the solver uses it.
#pragma once

#include <mutex>

#include "data/facts.hpp"
#include "data/frame.hpp"
#include "freemessage/detail/shape.hpp"
#include "study/settings.hpp"

namespace freemessage::detail {

/// What a cost asks of the data.
enum class DataUse { none, target, labels, returns, any };

/// Rows of features, each followed by its target if there is one.
class Rows {
 public:
  Rows() = default;
  Rows(size_t rows, int columns);

  [[nodiscard]] size_t size() const { return rows_; }
  [[nodiscard]] int columns() const { return columns_; }
  double& at(size_t row, size_t column) { return values_[row * columns_ + column]; }
  [[nodiscard]] std::span<const double> values() const {
    return {values_.data(), rows_ * columns_};
  }

  template <class T>
  [[nodiscard]] Table<T> table() const {
    if constexpr (sizeof(T) == 8)
      return {values_.data(), static_cast<u32>(rows_), columns_};
    else
      return {single_precision(), static_cast<u32>(rows_), columns_};
  }

 private:
  struct Single {
    std::once_flag once;
    std::vector<float> values;
  };
  [[nodiscard]] const float* single_precision() const;

  size_t rows_ = 0;
  int columns_ = 0;
  std::vector<double> values_;
  std::shared_ptr<Single> single_ = std::make_shared<Single>();
};

struct Dataset {
  Rows training, held_out;
  DataFacts facts;
  std::vector<std::string> notes;
};

/// Reads the study's data, if it has any.
Dataset load_dataset(ConfigView& view, DataUse use);

}  // namespace freemessage::detail
