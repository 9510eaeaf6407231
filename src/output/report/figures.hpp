// The report's figures. Each gives HTML, or nothing if it does not apply to the run.
#pragma once

#include "output/output.hpp"
#include "output/report/chart.hpp"

namespace freemessage::detail {

std::string importance_figure(const Outcome& outcome);
std::string so_far_figure(const Outcome& outcome);
std::string gradient_figure(const Outcome& outcome);
std::string convergence_figure(const Outcome& outcome);
std::string path_figures(const Outcome& outcome);
std::string spread_figure(const Outcome& outcome);
std::string budget_figure(const Outcome& outcome);
std::string minibatch_figure(const Outcome& outcome);
std::string sweep_figure(const Outcome& outcome);
std::string frontier_figure(const Outcome& outcome);
std::string cost_figures(const Outcome& outcome);

/// Up to `most` configurations with survivors for which `eligible` holds: the best of each
/// objective before the second best of any, listed in the order written.
std::vector<u32> featured(const Outcome& outcome, size_t most,
                          const std::function<bool(u32)>& eligible);

/// At most 200 of a trace's points, evenly spaced.
std::vector<size_t> drawn_points(size_t points);

}  // namespace freemessage::detail
