// Which of several configurations could be the best, judged on few replicates.
//
// A handful of replicates says little about one configuration's variance, so the leader's is pooled
// with that of its nearest rivals: each is let in if it is within a t-test of the leader, under the
// variance of those before it. Far worse configurations, whose variance is larger too, stay out.
#pragma once

#include "stats/describe.hpp"

namespace freemessage::detail {

struct Entrant {
  u32 config;
  std::vector<double> objectives;  // by replicate, with no NaN
  Moments moments;

  Entrant(u32 index, std::vector<double> values)
      : config(index), objectives(std::move(values)), moments(moments_of(objectives)) {}
};

class Contenders {
 public:
  /// There is at least one entrant, and each has two replicates or more.
  explicit Contenders(std::vector<Entrant> entrants);

  /// Best first.
  [[nodiscard]] const std::vector<Entrant>& entrants() const { return entrants_; }

  /// By the pooled test, or else by a paired one, which is sharper where seeds are shared. Each is
  /// at 1%, with Bonferroni's correction for the choice of the leader.
  [[nodiscard]] bool is_clearly_worse(const Entrant& entrant) const;

  /// The leader's mean is low partly by luck, since it was picked for being low.
  struct Luck {
    double shift;  // to add to its mean: an empirical Bayes shrinkage towards its rivals
    double reach;  // how far above its mean the truth may lie, with 97.5% confidence
  };
  [[nodiscard]] Luck luck() const;

 private:
  [[nodiscard]] bool is_near(const Entrant& entrant) const;
  [[nodiscard]] double critical(double tail, size_t degrees) const;

  std::vector<Entrant> entrants_;
  size_t count_ = 0, degrees_ = 0;  // of those let in, and of their pooled variance
  double squares_ = 0;              // that variance times its degrees
};

}  // namespace freemessage::detail
