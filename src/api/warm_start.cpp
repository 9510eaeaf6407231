#include "api/warm_start.hpp"

#include "freemessage/run.hpp"
#include "stats/outcome.hpp"
#include "support/access.hpp"
#include "support/limits.hpp"

namespace freemessage {
namespace detail {
namespace {

void take_warm_keys(Document& document, const Result& earlier, const std::string& where) {
  for (const char* key : {"solver.start", "earlier.names", "earlier.frame"}) document.forget(key);
  document.start.reset();
  const Json keys = warm_keys(earlier);
  for (const auto& [key, value] : keys.items()) {
    if (key != "solver.start" || value.size() <= limits::kNamedCoordinates) {
      document.set(key, value, where);
      continue;
    }
    const auto start = std::make_shared<std::vector<double>>();
    read_json(value, *start);
    document.start = start;
  }
}

}  // namespace

Json warm_keys(const Result& earlier) {
  const RunRecord& record = Access::outcome(earlier).record;
  if (earlier.configurations() > 1 && !earlier.best())
    reject("solver.start is a sweep with no one winner; give one of its answers as numbers");
  const size_t config = earlier.best().value_or(0);
  const auto chain = record.ledger.median_chain(config, earlier.replicates(config));
  if (!chain) reject("solver.start is a result in which no chain has an answer");
  const auto x = record.ledger.xavg(config, *chain);
  Json keys{{"solver.start", std::vector(x.begin(), x.end())}, {"earlier.keep", true}};
  if (const auto& names = earlier.names(config); !names.empty() && names[0] != "0")
    keys["earlier.names"] = names;
  if (const Frames& frames = record.provenance.frames;
      config < frames.size() && frames[config].size() == x.size() * x.size())
    keys["earlier.frame"] = frames[config];
  return keys;
}

Document warmed(Document document) {
  if (const auto found = document.settings.find("earlier.directory");
      found != document.settings.end()) {
    const Given given = found->second;
    const fs::path path = document.directory / given.value.text();
    if (std::error_code ignored; !fs::is_directory(path, ignored))
      reject("{}: solver.start must be finite numbers or an earlier result's directory, but is {}",
             given.where, dump(given.value));
    take_warm_keys(document, freemessage::load(path), given.where);
  }
  return document;
}

}  // namespace detail

Study& Study::start_from(const Result& earlier) {
  detail::take_warm_keys(*document_, earlier, "study");
  return *this;
}

}  // namespace freemessage
