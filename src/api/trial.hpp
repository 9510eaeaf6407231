// A compiled cost at a few points, with the draws that it used. Python repeats these calls in NumPy
// to check that a traced cost is its function.
#pragma once

#include "freemessage/run.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

/// What a source of noise gives, each kind in its order.
struct SampleDraws {
  std::vector<double> normals;
  std::vector<u32> words;
};

struct Trial {
  std::vector<double> x;
  std::map<std::string, double> parameters, outputs;  // the outputs include "cost"
  SampleDraws draws;
  std::vector<u32> rows;  // the numbers of the rows that it drew
};

struct Trials {
  std::vector<Trial> each;
  std::vector<double> table;  // row after row, if the cost reads any
  int columns = 0;
};

/// The first is at the start, and the others lie further and further from it, in f64 on the CPU.
/// They take the configurations that share the first one's cost and data in turn.
Trials try_cost(const Study& study, const Options& options, int count);

/// The first draws of each kind within a while loop whose seed is these two words.
SampleDraws turn_draws(u32 first, u32 second, int count);

/// The problem.source of a run that another release began, or nothing.
std::optional<std::string> older_source(const fs::path& directory);

}  // namespace freemessage::detail
