// What a part's `configure(setup)` works with: see freemessage/detail/parts.hpp.
#pragma once

#include "plan/update.hpp"
#include "plan/variables.hpp"

namespace freemessage::detail {

/// The parts are configured in this order: domain, method, update, sampler, risk and schedule. Each
/// may read what the earlier ones have set.
struct Setup {
  ConfigView& keys;
  Shape& shape;
  Settings<double>& settings;
  const std::vector<std::string>& names;  // of the coordinates
  std::function<void(const std::string&)> note;

  /// Defaults that depend on the cost, or on the method.
  struct {
    double eta = 0, bound = kInfinity, modulus = 0;
    const char* sampling = "independent";
    const char* on_nan = "stop";
  } usual;

  // The domain sets these.
  std::vector<double>& geometry;
  double diameter = kInfinity;

  const Variables* variables = nullptr;
  std::vector<bool> integer{};  // for each coordinate; empty if none is
  bool single_precision = false;
  bool is_search = false;

  /// Whether there is anywhere that x may not go.
  bool is_bounded = false;
  bool is_separable = true;  // the domain's kSeparable

  /// For the risk: whether its trackers start from measurements, and not from the study's keys.
  bool measures_trackers = true;

  template <class... Args>
  void note_that(fmt::format_string<const Args&...> format, const Args&... args) const {
    note(fmt::vformat(format, fmt::make_format_args(args...)));
  }

  [[nodiscard]] MethodFacts method() const { return method_facts(shape); }

  [[nodiscard]] bool has_bounds() const;
  /// For a domain: makes the geometry the lower and then the upper bounds. Where a coordinate is
  /// whole, or f32 cannot hold a bound, it is rounded inwards.
  void read_bounds(double usual_lower, double usual_upper);
  /// For a method with a minibatch: reads how many samples a step has.
  void read_batch();
  /// For a method that probes: reads how many directions each sample has, and where probes may go.
  void read_probes(int usual_directions);
  /// For an update: reads its parameters, and gives it its states.
  void read_update(const UpdateFacts& facts);
  /// Refuses a parameter that it has read, unless that lies in [least, beyond).
  void require_parameter(const char* name, double least, double beyond) const;
  /// Whether the update would undo any scales that the schedule gave the coordinates.
  [[nodiscard]] bool finds_own_scales() const { return shape.update == Adam::kId; }
};

/// Configures the parts that the study names. Sets the summary's budgets and limits.
void configure_parts(ConfigView& view, Group& group, Configuration& config, ConfigManifest& summary,
                     OwnUpdates& updates, const std::function<void(const std::string&)>& note);

}  // namespace freemessage::detail
