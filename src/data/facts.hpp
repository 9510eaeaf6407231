#pragma once

#include "support/json.hpp"

namespace freemessage::detail {

/// What summary.json says of the data.
struct DataFacts {
  std::string file, hash, target;
  u64 rows = 0, held_out = 0;
  std::vector<std::string> features, left_out;
  bool intercept = false;  // is the last feature
  // Of the features and then the target; empty unless standardized.
  std::vector<double> centre, scale;

  FM_JSON_FIELDS(file, hash, target, rows, held_out, features, left_out, intercept, centre, scale)
};

}  // namespace freemessage::detail
