// From a chain's relaxed answer to a whole one: a local search on one sample of the chain's own.
#pragma once

#include "run/driver.hpp"

namespace freemessage::detail {

/// Replaces the relaxed answer, within the configuration's `search_budget`. Returns false if it
/// found no whole point that meets the linear constraints.
bool search_lattice(const Plan& plan, Driver& driver, ChainId chain, std::span<double> answer);

}  // namespace freemessage::detail
