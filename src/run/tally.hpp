// Draws the quasigradient G again and again at chains that stand still, on any back end.
#pragma once

#include "run/driver.hpp"

namespace freemessage::detail {

/// One chain's draws. They are NaN if it has failed.
struct Tallied {
  std::vector<double> mean;
  double variance;  // the trace of the covariance
  double cosine;    // the mean one, between a draw and the field "update.aim"
};

/// The shape whose steps [first, first + draws) are such draws, on samples that no run has.
Shape tally_shape(Shape shape, u64 first, u64 draws);

/// Runs a tile of that shape to its end.
std::vector<Tallied> tally(Driver& driver, Tile tile, const ChainList& list, const Shape& shape);

/// Fills each chain's kGradientColumns for this point of its trace, with its own trackers.
void trace_gradient(const Plan& plan, Evaluator& evaluator, const Tile& traced, size_t point,
                    Ledger& ledger);

}  // namespace freemessage::detail
