// One face for the two kinds of cost: templates over the number type, and plain scalar structs.
#pragma once

#include "freemessage/cost.hpp"
#include "freemessage/detail/directions.hpp"
#include "freemessage/detail/noise.hpp"
#include "freemessage/detail/team.hpp"

namespace freemessage::detail {

template <class Cost>
FM_DEVICE constexpr int declared_dimension() {
  if constexpr (requires { Cost::dimension; })
    return Cost::dimension;
  else
    return 0;
}

template <class Cost>
FM_DEVICE constexpr int declared_outputs() {
  int count = 0;
  if constexpr (requires { Cost::fm_output_names(); }) {
    count = 1;
    for (const char* c = Cost::fm_output_names(); *c != '\0'; ++c) count += *c == ',' ? 1 : 0;
  }
  return count;
}

struct DropOutputs {
  FM_DEVICE void operator()(int /*k*/, const auto& /*value*/) const {}
};

/// F(x, W). `parameters[k]` and `read(i)` are in the cost's number type, or convert to it.
/// Calls `keep(k, value)` for each further output.
template <class Cost, class Real, class Team, class Parameters, class Read, class Source,
          class Keep = DropOutputs>
FM_DEVICE Real call_cost(const Team& team, const Parameters& parameters, Read read, Source source,
                         [[maybe_unused]] Keep keep = {}) {
  Cost cost;
  int k = 0;
  each_parameter(cost, [&](Real& member) { member = present<Real>(parameters[k++]); });
  Noise<Real, Source> noise(source);
  const auto x = [&] {
    if constexpr (OfLowRank<Read>)
      return read;
    else
      return make_point<Real>(team, read);
  }();
  constexpr int kOutputs = declared_outputs<Cost>();
  if constexpr (kOutputs == 0) {
    return cost(x, noise);
  } else {
    const auto all = cost(x, noise);
    static_assert(sizeof all.further == kOutputs * sizeof all.cost,
                  "fm::outputs takes the cost, and then one value for each name in FM_OUTPUTS");
    FM_UNROLL
    for (int n = 0; n < kOutputs; ++n) keep(n, Real(all.further[n]));
    return all.cost;
  }
}

template <template <class> class Template>
struct GenericModel {
  template <class Real>
  using Cost = Template<Real>;
  using Prototype = Template<Lanes<double, 1>>;
  static constexpr bool kGeneric = true;
  static constexpr int kDimension = declared_dimension<Prototype>();
  static constexpr int kOutputs = declared_outputs<Prototype>();

  template <class R, class Team, class Parameters, class Vector, class Source,
            class Keep = DropOutputs>
  FM_DEVICE static R value(const Team& team, const Parameters& parameters, const Vector& x,
                           const Source& source, Keep keep = {}) {
    if constexpr (OfLowRank<Vector>)
      return call_cost<Cost<R>, R>(team, parameters, x, source, keep);
    else
      return call_cost<Cost<R>, R>(
          team, parameters, [&](int i) { return x[i]; }, source, keep);
  }

  /// Returns the cost and calls `store(i, derivative)` for each coordinate that is this member's.
  /// A cost with a `gradient` of its own saves the pass for each coordinate.
  template <class R, class Team, class Parameters, class Vector, class Source, class Store>
  FM_DEVICE static R gradient(const Team& team, const Parameters& parameters, const Vector& x,
                              const Source& source, Store store) {
    if constexpr (requires { Prototype::kOwnGradient; }) {
      Source replay = source;
      Noise<R, Source> noise(replay);
      return Cost<R>::gradient(team, parameters, make_point<R>(team, [&](int i) { return x[i]; }),
                               noise, store);
    } else {
      const Solo<kDimension> alone{team.size()};
      team.each([&](int along) {
        const auto read = [&](int i) { return Dual<R>(x[i], R(i == along ? 1 : 0)); };
        store(along, call_cost<Cost<Dual<R>>, Dual<R>>(alone, parameters, read, source).slope);
      });
      return value<R>(team, parameters, x, source);
    }
  }
};

/// A scalar cost computes in double whatever the run's precision, one chain at a time.
template <class Struct>
struct ScalarModel {
  using Prototype = Struct;
  static constexpr bool kGeneric = false;
  static constexpr int kDimension = declared_dimension<Struct>();
  static constexpr int kOutputs = declared_outputs<Struct>();

  template <class R, class Team, class Parameters, class Vector, class Source,
            class Keep = DropOutputs>
  FM_DEVICE static R value(const Team& team, const Parameters& parameters, const Vector& x,
                           const Source& source, Keep keep = {}) {
    const Solo<kDimension> alone{team.size()};
    return R(call_cost<Struct, double>(
        alone, parameters, [&](int i) -> double { return x[i].lane(0); }, source,
        [&](int k, double output) { keep(k, R(output)); }));
  }
};

/// `decltype(model_of<Cost>())` is the model of either kind of cost.
template <template <class> class Template>
GenericModel<Template> model_of();
template <class Struct>
ScalarModel<Struct> model_of();

template <class Struct>
struct ModelFor {
  using Type = ScalarModel<Struct>;
};
template <template <class> class Template>
struct ModelFor<GenericModel<Template>> {
  using Type = GenericModel<Template>;
};

}  // namespace freemessage::detail
