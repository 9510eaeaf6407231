// What the self-test found. It prints each line as it comes, and can give them all as JSON.
#pragma once

#include "support/json.hpp"

namespace freemessage::cli {

/// Thrown by a check that cannot run here. Any other exception is a failure.
struct NotRun {
  std::string reason;
};

class SelftestReport {
 public:
  SelftestReport();

  /// `test` returns a detail to show, or throws.
  void check(const std::string& name, const std::function<std::string()>& test);
  /// A line on a kernel. Each is shown once.
  void mention(const std::string& kernel);
  void add_speed(const std::string& backend, int chains, double steps_per_second);

  [[nodiscard]] bool has_failed() const { return count("failed") > 0; }
  /// Prints the verdict, and returns the report. `why_no_gpu` is empty if one was tested.
  detail::Json conclude(const std::string& why_no_gpu, bool succeeds);

 private:
  [[nodiscard]] size_t count(std::string_view status) const;

  std::string devices_;
  detail::Json checks_ = detail::Json::array(), speeds_ = detail::Json::array();
  std::vector<std::string> kernels_;
};

}  // namespace freemessage::cli
