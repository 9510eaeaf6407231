#include "cli/selftest_report.hpp"

#include "freemessage/run.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::cli {

SelftestReport::SelftestReport() : devices_(describe_devices()) {
  fmt::print("freemessage {}, compiled by {}\n{}\n", version(), __VERSION__, devices_);
}

void SelftestReport::check(const std::string& name, const std::function<std::string()>& test) {
  const detail::Stopwatch watch;
  const size_t known = kernels_.size();
  std::string status = "passed", label = "ok", said;
  try {
    said = test();
  } catch (const NotRun& obstacle) {
    status = "not run", label = "skip", said = obstacle.reason;
  } catch (const std::exception& error) {
    status = "failed", label = "FAIL", said = error.what();
  }
  checks_.push_back(
      {{"name", name}, {"status", status}, {"detail", said}, {"seconds", watch.seconds()}});
  fmt::print("{:<5}{:<48}{}\n", label, name, said);
  for (size_t n = known; n < kernels_.size(); ++n) fmt::print("       {}\n", kernels_[n]);
  std::fflush(stdout);
}

void SelftestReport::mention(const std::string& kernel) {
  const std::string without_time = kernel.substr(0, kernel.rfind(','));
  if (std::ranges::none_of(kernels_,
                           [&](const std::string& each) { return each.starts_with(without_time); }))
    kernels_.push_back(kernel);
}

void SelftestReport::add_speed(const std::string& backend, int chains, double steps_per_second) {
  if (speeds_.empty()) fmt::print("\nThe paper's experiment in f32:\n");
  speeds_.push_back(
      {{"backend", backend}, {"chains", chains}, {"steps_per_second", steps_per_second}});
  const double ratio = steps_per_second / std::as_const(speeds_)[0]["steps_per_second"].number();
  fmt::print("     {:<8}{:.3g} steps/s with {} chains{}\n", backend, steps_per_second, chains,
             speeds_.size() > 1 ? fmt::format(", {:.3g} times the CPU", ratio) : "");
}

detail::Json SelftestReport::conclude(const std::string& why_no_gpu, bool succeeds) {
  std::string verdict = fmt::format("{} passed", detail::counted(count("passed"), "check"));
  if (has_failed()) verdict += fmt::format(", and {} FAILED", count("failed"));
  if (count("not run") > 0) verdict += fmt::format("; {} did not run", count("not run"));
  if (!why_no_gpu.empty()) verdict += fmt::format("; no GPU was tested: {}", why_no_gpu);
  if (count("passed") == checks_.size() && why_no_gpu.empty()) verdict = "all checks passed";
  fmt::print("\n{}\n", verdict);
  constexpr int kFormat = 1;
  return {{"format", kFormat},
          {"version", version()},
          {"compiler", __VERSION__},
          {"devices", devices_},
          {"verdict", verdict},
          {"success", succeeds},
          {"gpu_tested", why_no_gpu.empty()},
          {"checks", checks_},
          {"kernels", kernels_},
          {"benchmark", speeds_}};
}

size_t SelftestReport::count(std::string_view status) const {
  return std::count_if(checks_.begin(), checks_.end(),
                       [&](const detail::Json& each) { return each["status"].text() == status; });
}

}  // namespace freemessage::cli
