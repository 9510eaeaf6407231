// The small studies that the self-test runs on a GPU and on the CPU.
#pragma once

#include <span>

#include "freemessage/study.hpp"

namespace freemessage::cli {

/// The paper's experiment, with as little as may be beside its steps.
Study paper_study(const char* precision, int steps, int replicates);

struct GpuCase {
  enum Source { paper, table, own_cost, network };
  enum Twist {
    none,
    tiled,    // in so little memory that the chains must take turns
    resumed,  // stopped on each back end, and finished on the other
    reduced   // with enough chains for Thrust
  };

  const char* name;
  Source source;
  const char* kernel;
  const char* keys;  // assignments, with a space between them
  Twist twist = none;

  [[nodiscard]] Study study() const;
  [[nodiscard]] bool needs_host_compiler() const { return source >= own_cost; }
};

/// Between them they run every kernel, method and generator, in both precisions.
std::span<const GpuCase> gpu_cases();

}  // namespace freemessage::cli
