// The C++ text of a cost or an update, and the user's own files that it includes.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

struct CostSource {
  std::string name;  // as messages call it
  std::string text;
  fs::path directory;  // where its own #include "..." lines start from

  /// A translation unit's start, which ends with `FreemessageModel` defined. Errors point at the
  /// user's lines.
  [[nodiscard]] std::string preamble() const;
  /// The same for the text of an update, which defines `Update`.
  [[nodiscard]] std::string update_preamble() const;
};

/// A cost's files at one moment. A compiler reads them for itself, so what it made is known to
/// match `hash` only if a snapshot from before it ran is still current afterwards.
struct Snapshot {
  std::vector<std::string> includes;
  std::string hash;    // of the text and the includes' contents; empty if one of them is missing
  std::string stamps;  // their inodes and times of change, which show an edit that was undone

  Snapshot() = default;
  Snapshot(const CostSource& source, std::vector<std::string> files);

  [[nodiscard]] bool is_current(const CostSource& source) const {
    return *this == Snapshot(source, includes);
  }
  bool operator==(const Snapshot&) const = default;
};

/// The prerequisites in a compiler's make rule, after the source itself.
std::vector<std::string> included_files(const std::string& rule);

/// The first errors of a compiler's output.
std::string first_errors(const std::string& output);

}  // namespace freemessage::detail
