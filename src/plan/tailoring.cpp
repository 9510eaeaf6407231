#include "plan/tailoring.hpp"

namespace freemessage::detail {
namespace {

std::map<std::string, int> known_fields(const Shape& shape) {
  std::map<std::string, int> known;
  const auto fix = [&](const char* field, auto value) { known[field] = static_cast<int>(value); };
  fix("domain", shape.domain);
  fix("phase", shape.phase);
  fix("parameters", shape.parameters);
  fix("on_nan", shape.on_nan);
  fix("steadied", shape.steadied);
  if (shape.scaling == 0) fix("scaling", 0);
  fix("maximize", shape.maximize);
  fix("keeps_total", shape.keeps_total);
  fix("softplus", shape.softplus);
  fix("probes_inside", shape.probes_inside);
  if (shape.batch == 1) fix("batch", 1);
  if (shape.directions == 1) fix("directions", 1);
  fix("fast", shape.fast);
  fix("fast_normals", shape.fast_normals);
  fix("fast_directions", shape.fast_directions);
  fix("antithetic", shape.antithetic);
  fix("orthogonal", shape.orthogonal);
  fix("update_states", shape.update_states);
  fix("power", shape.power);
  fix("floating_floor", shape.floating_floor);
  return known;
}

}  // namespace

std::string fixed_fields(const Shape& shape) {
  std::string line = "#define FM_FIXED_FIELDS";
  for (const auto& [field, value] : known_fields(shape)) {
    // These are passed where a conversion would not do.
    if (field == "domain" || field == "phase" || field == "parameters" || field == "scaling")
      continue;
    line += fmt::format(" static constexpr Fixed<decltype(OpenShape::{0})({1})> {0}{{}};", field,
                        value);
  }
  return line + "\n";
}

std::string update_members(const Shape& shape) {
  return fmt::format(
      "  using Updates = List<Registered<const Update, {}>::Part>;\n{}",
      static_cast<int>(shape.update),
      shape.update == OwnUpdate::kId
          ? "  FM_DEVICE static void follow_own_rule(auto& step) { follow_rule<::Update>(step); }\n"
          : "");
}

std::string tailoring(const Shape& shape, std::string_view more) {
  std::string members = update_members(shape);
  const auto only = [&](const char* kind, auto id) {
    members += fmt::format("  using {0}s = List<Registered<const {0}, {1}>::Part>;\n", kind,
                           static_cast<int>(id));
  };
  only("Risk", shape.risk);
  only("Method", shape.method);
  only("Schedule", shape.schedule);
  only("Sampler", shape.sampler);
  only("Domain", shape.domain);
  members += fmt::format("  static constexpr int kMostRows = {};\n", shape.rows);
  members += "  FM_DEVICE static void specialise(Shape& shape) {\n";
  for (const auto& [field, value] : known_fields(shape))
    members += fmt::format("    shape.{0} = decltype(OpenShape::{0})({1});\n", field, value);
  return fmt::format("{}{}  }}\n", members, more);
}

}  // namespace freemessage::detail
