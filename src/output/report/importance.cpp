// The figure that a sweep's report leads with: the settings to use, and the keys that matter.
#include "output/report/figures.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

std::string importance_figure(const Outcome& outcome) {
  constexpr size_t kMostPairs = 4;
  constexpr double kLeastPair = 0.01;
  const Importance& importance = outcome.importance;
  if (importance.effects.empty()) return {};
  const Manifest& manifest = outcome.record.manifest;
  const std::optional<u32> winner =
      outcome.rankings.size() == 1 ? outcome.rankings[0].winner() : std::nullopt;
  std::string rows;
  const auto add = [&](const std::string& name, const std::string& value, double share,
                       size_t colour) {
    rows += fmt::format(
        R"(<tr><td>{}</td><td><b>{}</b></td><td>{:.{}f}%</td><td><i style="width:{:.1f}%;background:{}"></i></td></tr>)",
        escape_html(shorten(name, 80)), escape_html(value), 100 * share, share < 0.095 ? 1 : 0,
        100 * share, series_colour(colour));
  };
  for (const Effect& effect : importance.effects) {
    std::vector<std::string> values;
    for (size_t n = 0; n < effect.keys.size() && winner; ++n)
      values.push_back(brief(manifest.configs[*winner].values[effect.keys[n]]));
    if (!effect.is_pair) add(effect.name, join(values, ", "), effect.share, 0);
  }
  double others = importance.rest;
  size_t pairs = 0;
  for (const Effect& effect : importance.effects) {
    if (!effect.is_pair) continue;
    if (effect.share >= kLeastPair && pairs++ < kMostPairs)
      add(effect.name, "", effect.share, 5);
    else
      others += effect.share;
  }
  if (others > 0) add("other interactions", "", others, 5);
  if (!std::isnan(importance.seeds)) add("seed noise", "", importance.seeds, 7);
  return fmt::format(
      R"(<figure><h3>What matters</h3><table class="shares"><tr><th>key</th><th>{}</th><th colspan="2">share of the objective's variance</th></tr>{}</table>)"
      "<figcaption>Over all the chains of this sweep, so a wider range gives a key more. A pair's "
      "share is what the two do together, beyond what each does alone.{}</figcaption></figure>\n",
      winner ? "use" : "", rows,
      outcome.failures > 0 ? " A chain that failed counts as the worst that did not." : "");
}

}  // namespace freemessage::detail
