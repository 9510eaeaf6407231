// A method of our own for black boxes of unknown scale and shape; docs/methods.md states it.
//
// A step evaluates one sample at the centre, at the last centre, and either side of the centre
// along each axis of a frame. A few steps make a generation, whose means give a slope and a
// curvature for each axis. From those the centre moves and the frame learns the cost's scales and
// valleys.
#pragma once

#include "freemessage/detail/domains/box.hpp"
#include "freemessage/detail/methods/adaptive.hpp"
#include "freemessage/detail/methods/auto/generation.hpp"

namespace freemessage::detail {

struct Auto : Part {
  static constexpr Method kId{4};
  static constexpr char kNames[] = "auto";
  static constexpr bool kDescends = false, kUsesGradient = false, kAnyRisk = true;
  static constexpr bool kFillsLanes = false, kHasUnit = false, kAlwaysLearns = false;
  static constexpr bool kListsPoints = true;
  static constexpr int kSamples = 1;

  template <class Real, class Vector>
  using State = AutoState<Real, Vector>;

  FM_DEVICE static constexpr int normals(const Shape& /*shape*/) { return 0; }
  FM_DEVICE static constexpr u64 evaluations(const Shape& shape) { return 2 * shape.dimension + 2; }
  FM_DEVICE static constexpr int scratch(const Shape& shape) {
    return static_cast<int>(evaluations(shape)) * (shape.limits > 0 ? shape.limits + 2 : 1);
  }

  /// Beyond this a run seldom has the steps to learn a frame, whose d^2 numbers also leave the
  /// cache.
  static constexpr int kMostDimensions = 100;

  static void configure(auto& setup) {
    Shape& shape = setup.shape;
    shape.directions = shape.dimension;
    setup.usual.sampling = "even";
    setup.usual.on_nan = "forbid";
    const bool is_long = shape.dimension > kMostDimensions;
    const u64 budget =
        setup.keys.has("run.evaluations") ? setup.keys.integer("run.evaluations") : 0;
    if (is_long || (budget > 0 && budget < evaluations(shape) && !shape.whole)) {
      setup.note_that(
          "{} {} {}, auto takes the steps of adaptive, which finds no valleys, walls or jumps",
          is_long ? "above" : "below", is_long ? kMostDimensions : evaluations(shape),
          is_long ? "dimensions" : "evaluations");
      shape.method = Adaptive::kId;
      Adaptive::configure(setup);
      setup.usual.on_nan = "skip";
    }
    shape.probes_inside = setup.is_bounded;
  }

  /// The first axes are the coordinates', sized by the start and the domain: all that is known.
  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static void start(Chain& chain) {
    auto& now = own<Auto>(chain.state);
    const auto& x = chain.state.x;
    now.frame.each(chain.team.size(), [&](int i, int j, Real& entry) {
      if (i != j) return;
      const Real extent = chain.with_domain([&](auto domain) { return domain.extent(chain, j); });
      const Real size = select(x[j] == 0, Real(1), abs(x[j]));
      entry =
          0.3 * select(extent > 0 && is_finite(extent), min(extent, max(size, 0.2 * extent)), size);
      if (is_integer(chain.shape, chain.geometry, j))
        entry = max(entry, min(Real(1), 0.5 * extent));
      now.last[j] = x[j];
    });
    flatten_frame(chain, now);
    now.reach = 1;
  }

  FM_DEVICE static void begin(auto& /*chain*/, u64 /*step*/) {}

  template <class Real>
  struct Base {};

  template <class Chain>
  FM_DEVICE static Base<typename Chain::Real> base(Chain& chain, u64 step) {
    evaluate_pair(chain, step, chain.team.size());
    return {};
  }

  template <class Chain, class Real>
  FM_DEVICE static Sums<Real> term(Chain& chain, Base<Real> /*base*/, u64 step, int axis) {
    evaluate_pair(chain, step, axis);
    return sums_of(chain, axis);
  }

  /// Puts the step's k-th point in chain.probe.
  FM_DEVICE static void place(auto& chain, u64 step, int k) {
    place_point(chain, own<Auto>(chain.state), k);
    // A box is projected on in place, which is quicker than the call for any other domain.
    if (chain.shape.domain == Box::kId)
      Box::project(chain, chain.probe);
    else if (chain.shape.probes_inside)
      chain.project(chain.probe);
    if (chain.shape.whole) dither_probe(chain, step);
  }

  /// A generation keeps its points, but for the dither, and until a chain fails.
  FM_DEVICE static bool has_new_points(const auto& chain) {
    return chain.shape.whole ||
           any(own<Auto>(chain.state).taken == 0 || chain.state.fault.reason != 0);
  }

  /// Placing a point can take as long as a cheap cost, and projecting it far longer. Whole numbers
  /// are dithered afresh in each step, which leaves nothing to keep.
  FM_DEVICE static constexpr bool keeps_points(const Shape& shape) { return !shape.whole; }

  /// Puts the cost of the k-th point in chain.gradient[k].
  FM_DEVICE static void evaluate(auto& chain, const auto& point, int k) {
    chain.gradient[k] = chain.value(point, 0);
    if (chain.shape.limits > 0)
      chain.gradient[k] += Prices(chain, own<Auto>(chain.state)).keep_outputs(k, chain.gradient[k]);
  }

  template <class Chain, class Real = typename Chain::Real>
  FM_DEVICE static Sums<Real> sums_of(const Chain& chain, int axis) {
    // Only what must fail the chain shows in the sums. A sum of the costs themselves could
    // overflow.
    const auto fatal = [&](int k) {
      const Real cost = chain.gradient[k];
      return chain.shape.on_nan == OnNan::stop ? 0 * cost
                                               : select(cost == -infinity<Real>(), cost, Real(0));
    };
    return {.at_iterate = fatal(2 * chain.team.size()) + fatal(2 * chain.team.size() + 1),
            .at_probe = fatal(2 * axis) + fatal(2 * axis + 1)};
  }

  template <class Chain, class Real>
  FM_DEVICE static Real update(Chain& chain, const Sums<Real>& /*sums*/, u64 step) {
    using T = typename Chain::T;
    auto& now = own<Auto>(chain.state);
    const u64 first_step = step - static_cast<u64>(now.taken.lane(0));
    const Stage<T> stage(chain.shape, first_step);
    if (first_step == step) {
      now.batch = Stage<T>::batch(chain.shape, step);
      now.survey.numbers([](const char* /*name*/, Real& mean) { mean = 0; });
      chain.team.share(2 * chain.team.size(), [&](int k) { now.survey.rises[k] = 0; });
      Prices(chain, now).begin_generation();
      // The polish begins with short steps, until it has measured the noise for itself.
      if (!stage.explores && any(now.polished == 0)) now.noise = max(now.noise, Real(1));
    }
    survey_sample(chain, now, stage);
    now.taken += 1;
    if (any(now.taken < now.batch)) return 0;
    now.taken = 0;
    const Real escaped = Generation(chain, now, stage).conclude();
    if (chain.shape.limits > 0 && step + 1 == chain.shape.steps)
      Prices(chain, now).restore_average();
    return escaped;
  }

  template <class Chain, class Vector>
  FM_DEVICE static void answer(const Chain& chain, Vector& out) {
    const auto& now = own<Auto>(chain.state);
    chain.team.each(
        [&](int i) { out[i] = select(now.total_weight > 0, now.average[i], now.last[i]); });
  }

 private:
  /// Puts the costs of points 2 pair and 2 pair + 1 at those places of chain.gradient.
  FM_DEVICE static void evaluate_pair(auto& chain, u64 step, int pair) {
    chain.shared([&] {
      if constexpr (requires { chain.oracle.kept_points; }) {
        if (keeps_points(chain.shape)) return evaluate_kept_pair(chain, step, pair);
      }
      FM_LOOP
      for (int k = 2 * pair; k < 2 * pair + 2; ++k) {
        place(chain, step, k);
        evaluate(chain, chain.probe, k);
      }
    });
  }

  FM_DEVICE static void evaluate_kept_pair(auto& chain, u64 step, int pair) {
    const auto& room = chain.oracle.kept_points;
    const bool are_new = step == room.first_step || has_new_points(chain);
    for (int k = 2 * pair; k < 2 * pair + 2; ++k) {
      auto* kept = room.numbers + k * chain.team.size();
      if (are_new) {
        place(chain, step, k);
        chain.team.each([&](int j) { kept[j] = chain.probe[j]; });
      }
      evaluate(chain, kept, k);
    }
  }
};
FM_REGISTER(Auto);

}  // namespace freemessage::detail
