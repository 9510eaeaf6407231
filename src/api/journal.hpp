// What a saved AskTell holds. In format 2 that is a checkpoint, with the calls that it has been
// told. Format 1 had the checkpoint of the last whole step, and the answers to each query since.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

struct Journal {
  struct Answer {
    std::string query;  // a hash
    std::vector<double> costs;
  };
  std::string checkpoint;
  std::vector<Answer> answers{};
  int format = 2;

  /// A line that names the format, and then pieces that each follow a line with their size: the
  /// checkpoint, and in format 1 the hash and the costs of each answer.
  [[nodiscard]] std::string to_bytes() const;
  static Journal from_bytes(const std::string& bytes);
};

}  // namespace freemessage::detail
