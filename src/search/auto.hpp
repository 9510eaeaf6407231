// The searches that are made of stages.
#pragma once

#include "search/search.hpp"

namespace freemessage::detail::search {

/// Above this a run seldom has the evaluations to learn the d^2 numbers of a metric.
constexpr int kMostStagedDimensions = 100;

/// `auto`, or with the name of a stage that stage alone, for continuous variables. Integer ones are
/// rounded wherever the cost sees them, but not in its answer unless the cost is exact.
std::unique_ptr<Search> make_staged(const Problem& problem, const std::string& only);

/// The stages, after the trial of a bold walk where that may pay.
std::unique_ptr<Search> make_continuous_auto(const Problem& problem);

/// A survey of the whole box, and then the others. It is null unless that suits the problem.
std::unique_ptr<Search> make_tuning(const Problem& problem);

/// The continuous one, and then a search among the integer points nearby, if there are integer
/// variables.
std::unique_ptr<Search> make_auto(const Problem& problem, const std::string& only);

}  // namespace freemessage::detail::search
