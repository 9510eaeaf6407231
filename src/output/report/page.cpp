#include "output/report/figures.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr std::string_view kHead = R"html(<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>freemessage report</title>
<style>
body{font:15px/1.45 system-ui,sans-serif;color:#1c2330;background:#fff;max-width:1160px;margin:0 auto;padding:24px}
h1{font-size:23px;font-weight:600;line-height:1.3;margin:4px 0 8px;overflow-wrap:anywhere}
h2{font-size:18px;margin:32px 0 8px}h3{font-size:15px;margin:0 0 4px;overflow-wrap:anywhere}
.quiet,figcaption{color:#5a6472;font-size:13px}.warning{color:#9a3400}
.figures{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(460px,100%),1fr));gap:28px;margin-top:24px}
figure{margin:0}.chart{width:100%}.chart text{font-size:12px;fill:#3b4452}.chart .axis{font-size:13px}
.grid{stroke:#e4e7ec}.legend{font-size:12px;margin:2px 0}.legend span{display:inline-block;margin-right:12px}
.legend i{display:inline-block;width:110px;height:10px}
.wide{overflow-x:auto}table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums}
th,td{padding:3px 10px;text-align:right;border-bottom:1px solid #e4e7ec;white-space:nowrap}
.shares{width:100%;font-size:14px}.shares td,.shares th{text-align:left;padding:5px 8px;white-space:normal}
.shares td:nth-child(3){text-align:right;width:3em}.shares td:last-child{width:30%}.shares i{display:block;height:12px}
pre{background:#f5f6f8;padding:12px;font-size:13px;white-space:pre-wrap;overflow-wrap:anywhere;columns:3 280px}
</style></head><body>
)html";

std::string html_table(const TextTable& table) {
  const auto row = [](const std::vector<std::string>& cells, const char* tag) {
    std::string html = "<tr>";
    for (const std::string& cell : cells)
      html += fmt::format("<{0}>{1}</{0}>", tag, escape_html(cell));
    return html + "</tr>\n";
  };
  std::string html = "<div class=\"wide\"><table>" + row(table.header, "th");
  for (const auto& cells : table.rows) html += row(cells, "td");
  return html + "</table></div><p class=\"quiet\">" + escape_html(table.footnote) + "</p>\n";
}

std::string study_text(const RunRecord& record) {
  Json study = nested(record.manifest.resolved);
  for (const std::string& key : record.manifest.swept) {
    if (Json& section = study[key.substr(0, key.find('.'))]; section.is_object())
      section.erase(key.substr(key.find('.') + 1));
  }
  if (record.provenance.study.contains("sweep")) study["sweep"] = record.provenance.study["sweep"];
  std::string text;
  for (const auto& [section, keys] : study.items()) {
    if (keys.empty()) continue;
    text += fmt::format("[{}]\n", section);
    for (const auto& [key, value] : keys.items())
      text += fmt::format("{} = {}\n", key, shorten(dump(value), 600));
    text += '\n';
  }
  return text;
}

}  // namespace

void write_report_html(std::ostream& out, const Outcome& outcome) {
  constexpr size_t kMostRows = 40;
  const RunRecord& record = outcome.record;
  const Provenance& provenance = record.provenance;
  out << kHead << "<h1>" << escape_html(finding(outcome)) << "</h1>\n<p class=\"quiet\">"
      << escape_html(
             fmt::format("{}: {} in {}, {:.3g} evaluations in {:.3g} s on {}. freemessage {}.",
                         record.manifest.problems[0].cost,
                         counted(outcome.survivors + outcome.failures, "chain"),
                         counted(outcome.configs.size(), "configuration"), provenance.evaluations,
                         provenance.seconds, display(provenance.backend.find("description")),
                         provenance.version))
      << "</p>\n";
  std::string notes;
  for (const auto* list : {&outcome.warnings, &record.manifest.notes}) {
    for (size_t i = 0; i < std::min(kMostRows, list->size()); ++i) {
      if ((*list)[i].starts_with("warning"))
        out << "<p class=\"warning\">" << escape_html((*list)[i]) << "</p>\n";
      else
        notes += "<li>" + escape_html((*list)[i]) + "</li>\n";
    }
  }

  out << "<div class=\"figures\">\n";
  for (const auto figure : {so_far_figure, importance_figure, sweep_figure, convergence_figure,
                            gradient_figure, spread_figure, budget_figure, minibatch_figure,
                            path_figures, frontier_figure, cost_figures})
    out << figure(outcome);
  out << "</div>\n<h2>Configurations</h2>\n" << html_table(results_table(outcome, kMostRows));
  if (const u32 first = outcome.rankings[0].standings[0].config;
      outcome.rankings.size() == 1 && outcome.configs[first].has_solution()) {
    out << "<h2>Solution"
        << (outcome.configs.size() > 1 ? fmt::format(" of configuration {}", first) : "")
        << "</h2>\n"
        << html_table(solution_table(outcome, first, kMostRows));
  }
  for (const Ranking& ranking :
       std::span(outcome.rankings).first(std::min<size_t>(outcome.rankings.size(), 8))) {
    const u32 config = ranking.standings[0].config;
    if (outcome.configs[config].constraints.empty()) continue;
    out << "<h2>Constraints"
        << (outcome.configs.size() > 1 ? fmt::format(" of configuration {}", config) : "")
        << "</h2>\n"
        << html_table(constraints_table(outcome, config));
  }
  if (!notes.empty()) out << "<h2>Notes</h2>\n<ul>" << notes << "</ul>\n";
  out << "<h2>The resolved study</h2>\n<pre>" << escape_html(study_text(record))
      << "</pre>\n</body></html>\n";
}

}  // namespace freemessage::detail
