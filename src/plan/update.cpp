#include "plan/update.hpp"

#include "plan/setup.hpp"
#include "study/keys.hpp"
#include "support/encoding.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

template <class... Parts>
std::vector<std::string> update_names(List<Parts...> /*parts*/) {
  return {Parts::kNames...};
}

CostSource update_source(ConfigView& view) {
  const fs::path& directory = view.document().directory;
  if (view.has("solver.update_source")) {
    if (view.has("solver.update"))
      view.refuse("solver.update_source", "and solver.update cannot both be given");
    return {"solver.update_source", view.text("solver.update_source"), directory};
  }
  const std::string name = view.text("solver.update");
  const fs::path path = (directory / name).lexically_normal();
  if (!path.has_extension()) {
    std::vector<std::string> names = update_names(AllUpdates{});
    std::erase(names, "");
    view.refuse("solver.update", "must be one of {}, or the path of a .hpp file, but is \"{}\"{}",
                abridge(names), name, suggestion(name, names));
  }
  if (std::error_code ignored; !fs::exists(path, ignored))
    view.refuse("solver.update", "names {}, which does not exist", path.string());
  return {path.string(), decode_text(read_file(path, "the update", limits::kTextBytes), name),
          path.parent_path()};
}

}  // namespace

std::shared_ptr<const UpdateCode> OwnUpdates::find(ConfigView& view, const Cost& cost) {
  // A cost that was compiled ahead of time has a width of its own.
  const Isa& isa =
      cost.cpu == nullptr || cost.cpu->width == isa_.width ? isa_ : isa_of_width(cost.cpu->width);
  CostSource source = update_source(view);
  auto& code = compiled_[{source.text, isa.width}];
  if (!code) code = std::make_shared<UpdateCode>(compile_update(std::move(source), isa, announce_));
  return code;
}

void Setup::read_update(const UpdateFacts& facts) {
  if (facts.dimension > 0 && facts.dimension != shape.dimension)
    keys.refuse("solver.update", "is for {} coordinates, but the dimension is {}", facts.dimension,
                shape.dimension);
  shape.update_states = facts.states;
  int k = 0;
  for (const std::string& name : split(facts.parameter_names, ',')) {
    settings.update_parameters[k] =
        keys.number(std::string(kUpdateParameterPrefix) + name, facts.defaults[k]);
    ++k;
  }
}

void Setup::require_parameter(const char* name, double least, double beyond) const {
  const std::string key = std::string(kUpdateParameterPrefix) + name;
  const double value = to_number(keys.read().at(key));
  if (value < least || value >= beyond)
    keys.refuse(key, "must be at least {}{}, but is {}", least,
                std::isinf(beyond) ? "" : fmt::format(" and below {}", beyond), value);
}

void plan_update(Setup& setup, Group& group, ConfigManifest& summary, OwnUpdates& own) {
  ConfigView& view = setup.keys;
  if (!view.has("solver.update") && !view.has("solver.update_source")) return;
  const std::vector<std::string> names = update_names(AllUpdates{});
  const std::string name = view.has("solver.update_source") ? "" : view.text("solver.update");
  if (const auto found = std::ranges::find(names, name); !name.empty() && found != names.end()) {
    setup.shape.update = static_cast<Update>(found - names.begin());
    return with_part(AllUpdates{}, setup.shape.update, [&](auto part) { part.configure(setup); });
  }
  setup.shape.update = OwnUpdate::kId;
  group.update = own.find(view, group.problem->cost);
  summary.update_hash = Hasher().add(group.update->source.text).hex();
  setup.read_update(group.update->kernels->facts());
}

}  // namespace freemessage::detail
