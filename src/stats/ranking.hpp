// Ranks configurations that minimise the same objective.
#pragma once

#include "results/ledger.hpp"
#include "stats/describe.hpp"

namespace freemessage::detail {

enum class Verdict { best, tie, worse, dropped, regressed, infeasible, failed };

const char* name_of(Verdict verdict);

struct Standing {
  u32 config = 0;
  Verdict verdict = Verdict::failed;
  double difference = kNaN;      // mean objective minus the winner's, replicate by replicate
  Interval interval;             // these hold for all pairs at once, with 95% confidence
  double scoring_margin = kNaN;  // how much further the scoring sample's noise could move it
};

struct Ranking {
  std::vector<Standing> standings;  // best first

  /// None if every configuration has a chain that failed, broke a constraint, or ended worse
  /// than it began.
  [[nodiscard]] std::optional<u32> winner() const {
    return standings[0].verdict == Verdict::best ? std::optional(standings[0].config)
                                                 : std::nullopt;
  }
  [[nodiscard]] size_t count(Verdict verdict) const {
    return std::count_if(standings.begin(), standings.end(),
                         [&](const Standing& standing) { return standing.verdict == verdict; });
  }
};

Ranking rank(const Manifest& manifest, const Ledger& ledger, const std::vector<u32>& rivals);

}  // namespace freemessage::detail
