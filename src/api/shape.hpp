#pragma once

#include "freemessage/run.hpp"

namespace freemessage::detail {

/// What a tracer must know before it can write a study's cost.
struct DataShape {
  int features = 0;
  int columns = 0;  // of a row, with its target
};

/// Zeros without data. Throws InputError if the configurations differ in it.
DataShape data_shape(const Study& study);

/// Of the first configuration, which a tracer must know before it can write an update.
int dimension_of(const Study& study, const Options& options);

}  // namespace freemessage::detail
