// What a saved AskTell holds. A checkpoint is whole only at the end of a step, so it is the last
// such checkpoint, and the answers that have been told since.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

struct Journal {
  struct Answer {
    std::string query;  // a hash
    std::vector<double> costs;
  };
  std::string checkpoint;
  std::vector<Answer> answers;

  /// A line that names the format, and then pieces that each follow a line with their size: the
  /// checkpoint, and the hash and the costs of each answer.
  [[nodiscard]] std::string to_bytes() const;
  static Journal from_bytes(const std::string& bytes);
};

}  // namespace freemessage::detail
