#pragma once

#include "freemessage/study.hpp"

namespace freemessage::detail {

/// What a tracer must know before it can write a study's cost.
struct DataShape {
  int features = 0;
  int columns = 0;  // of a row, with its target
};

/// Zeros without data. Throws InputError if the configurations differ in it.
DataShape data_shape(const Study& study);

}  // namespace freemessage::detail
