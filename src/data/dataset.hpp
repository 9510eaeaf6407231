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

  /// Stores a traced cost's constants behind the rows, so that they go wherever those go.
  void append_constants(std::span<const double> constants);
  /// The numbers from the first row to the last constant.
  [[nodiscard]] size_t stored() const { return values_.size(); }

  /// `copy` has those numbers elsewhere, such as on a GPU.
  template <class T>
  [[nodiscard]] Table<T> table(const T* copy) const {
    return {copy, static_cast<u32>(rows_), columns_, copy + first_constant_};
  }
  template <class T>
  [[nodiscard]] Table<T> table() const {
    if constexpr (sizeof(T) == 8)
      return table(values_.data());
    else
      return table(single_precision());
  }

 private:
  struct Single {
    std::once_flag once;
    std::vector<float> values;
  };
  [[nodiscard]] const float* single_precision() const;

  size_t rows_ = 0, first_constant_ = 0;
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
