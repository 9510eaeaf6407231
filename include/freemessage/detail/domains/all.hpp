// The domains: closed convex sets. Besides what parts.hpp asks, a domain has:
//
//   project(chain, point)   replaces the point by the nearest feasible one. A NaN stays a NaN.
//   kSeparable              whether it projects each coordinate by itself. Only then may a step
//                           scale the axes apart, which otherwise moves the projection's minima.
//
// `configure` also fills `setup.geometry`, which `project` finds in `chain.geometry`, and sets
// `setup.diameter` if the domain is bounded. A domain with no name is one that the planner turns
// to.
#pragma once

#include "freemessage/detail/domains/ball.hpp"
#include "freemessage/detail/domains/bounded_simplex.hpp"
#include "freemessage/detail/domains/box.hpp"
#include "freemessage/detail/domains/free.hpp"
#include "freemessage/detail/domains/polytope.hpp"
#include "freemessage/detail/domains/simplex.hpp"

namespace freemessage::detail {
using AllDomains = PartsOf<Domain>;
}
