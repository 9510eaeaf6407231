// Format 1 of the checkpoint stored its numbers by position. These are their names.
#pragma once

#include "results/ledger.hpp"
#include "results/tile.hpp"
#include "support/text.hpp"

namespace freemessage::detail::format_1 {

inline LedgerNames ledger_names() {
  return {
      split("status fault_step objective mean deviation semideviation rescored held_out_objective "
            "held_out_mean held_out_deviation held_out_semideviation moreau alpha beta gamma mu "
            "unit y z",
            ' '),
      split("q50 q90 q95 q99 held_out_q50 held_out_q90 held_out_q95 held_out_q99", ' ')};
}

inline StateLayout state_layout(size_t dimension) {
  StateLayout layout;
  for (const std::string& name :
       split("risk.y risk.z risk.m rates.alpha rates.beta rates.gamma rates.mu rates.inverse_mu "
             "rates.unit rates.inverse_unit schedule.length schedule.energy schedule.slope_square "
             "schedule.step_square schedule.pilot_y schedule.pilot_z fault.reason fault.step_high "
             "fault.step_low",
             ' '))
    layout.push_back({name, 1});
  for (const std::string& name :
       split("chain.x average.sum average.carry schedule.origin schedule.squares", ' '))
    layout.push_back({name, dimension});
  return layout;
}

}  // namespace freemessage::detail::format_1
