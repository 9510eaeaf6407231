// evaluations.csv while a run is under way. Each call is appended as it returns, so the file
// outlives a kill that no checkpoint saw coming.
#pragma once

#include "output/tables.hpp"

namespace freemessage::detail {

class CallLog {
 public:
  /// Adds the calls that the file holds to the record, and then makes the file hold all of those.
  /// A last line that was cut off is dropped. Throws InputError if any other is damaged.
  CallLog(fs::path file, RunRecord& record);
  CallLog(const CallLog&) = delete;
  CallLog& operator=(const CallLog&) = delete;
  ~CallLog();

  void append(const CallId& id, const Call& call);
  /// After calls have been struck from the record.
  void rewrite();

 private:
  void read();
  [[nodiscard]] std::optional<std::pair<CallId, Call>> parse(std::string_view line) const;

  fs::path file_;
  RunRecord& record_;
  CsvText csv_;
  int descriptor_ = -1;
};

}  // namespace freemessage::detail
