// Kingma and Ba's Adam (2015), with their defaults. m and v are running means of G and of its
// squares, freed of the bias of their start at 0, and x <- x - alpha m / (sqrt(v) + epsilon).
#pragma once

#include "freemessage/detail/guarded.hpp"
#include "freemessage/detail/schedules/automatic.hpp"
#include "freemessage/detail/updates/rule.hpp"

namespace freemessage::detail {

struct Adam : Part {
  static constexpr Update kId{2};
  static constexpr char kNames[] = "adam";

  template <class Real>
  struct Rule {
    static constexpr int states = 2;
    Real memory = 0.9, square_memory = 0.999, epsilon = 1e-8;
    FM_PARAMETERS(memory, square_memory, epsilon)

    FM_DEVICE void operator()(auto& step) const {
      const auto unbiasing = [&](const Real& kept) {
        return 1 / (1 - select(kept > 0, exp_apart(step.n * log_apart(kept)), Real(0)));
      };
      const Real of_mean = step.alpha * unbiasing(memory), of_square = unbiasing(square_memory);
      auto &mean = step.state(0), &square = step.state(1);
      step.each([&](int i) {
        const Real g = step.g[i];
        mean[i] = fma(memory, mean[i], (1 - memory) * g);
        square[i] = fma(square_memory, square[i], (1 - square_memory) * g * g);
        step.x[i] -= of_mean * mean[i] / (sqrt(of_square * square[i]) + epsilon);
      });
    }
  };

  /// The automatic schedule finds a plain step's alpha, so Adam gets that step's usual length.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void propose(Chain& chain, u64 number) {
    Real alpha = chain.state.rates.alpha;
    if (chain.shape.schedule == Automatic::kId) {
      const auto& seen = own<Automatic>(chain.state);
      const bool has_left_pilot = chain.shape.steadied && number >= chain.shape.pilot;
      const Real square =
          has_left_pilot ? seen.step_square : seen.energy * (chain.per_item() * chain.per_item());
      alpha *= sqrt(square / chain.team.size());
    }
    propose_by(chain, number, alpha, [](auto& step) { follow_rule<Rule>(step); });
  }

  static void configure(auto& setup) {
    setup.read_update(update_facts<Rule>());
    setup.require_parameter("memory", 0, 1);
    setup.require_parameter("square_memory", 0, 1);
    setup.require_parameter("epsilon", 0, infinity<double>());
  }
};
FM_REGISTER(Adam);

}  // namespace freemessage::detail
