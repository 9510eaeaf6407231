// A chain's settings and state, put together from those of the parts.
#pragma once

#include "freemessage/detail/domains/all.hpp"
#include "freemessage/detail/faults.hpp"
#include "freemessage/detail/methods/all.hpp"
#include "freemessage/detail/risks/all.hpp"
#include "freemessage/detail/samplers/all.hpp"
#include "freemessage/detail/schedules/all.hpp"
#include "freemessage/detail/steadying.hpp"
#include "freemessage/detail/updates/all.hpp"

namespace freemessage::detail {

/// The parts that some piece of machine code can run. A kernel that serves fewer derives from this
/// and shortens the lists, which saves both its branches and the time to compile the rest.
struct AnyParts {
  using Risks = AllRisks;
  using Methods = AllMethods;
  using Updates = AllUpdates;
  using Schedules = AllSchedules;
  using Domains = AllDomains;
  using Samplers = AllSamplers;
  /// Whether the long pieces of a step are compiled into it, or shared among the methods.
  static constexpr bool kInlined = true;
  /// Whether it serves shapes that are steadied.
  static constexpr bool kSteadies = true;
  /// Of a polytope. Its projection has a matrix of this order on the stack.
  static constexpr int kMostRows = 64;
};

template <class ThePart, class Real>
auto settings_of(int /*preferred*/) -> typename ThePart::template Settings<Real>;
template <class ThePart, class Real>
void settings_of(...);

template <class ThePart, class Real, class Vector>
auto state_of(int /*preferred*/) -> typename ThePart::template State<Real, Vector>;
template <class ThePart, class Real, class Vector>
void state_of(...);

template <class Parts, class Real>
struct SettingsSlots;
template <class... Parts, class Real>
struct SettingsSlots<List<Parts...>, Real> : Slot<Parts, decltype(settings_of<Parts, Real>(0))>... {
};

template <class Parts, class Real, class Vector>
struct StateSlots;
template <class... Parts, class Real, class Vector>
struct StateSlots<List<Parts...>, Real, Vector>
    : Slot<Parts, decltype(state_of<Parts, Real, Vector>(0))>... {};

/// A configuration's numbers. They are data, so the lanes of one register may each have their own.
template <class Real>
struct Settings : SettingsSlots<AllRisks, Real>,
                  SettingsSlots<AllMethods, Real>,
                  SettingsSlots<AllSchedules, Real>,
                  SettingsSlots<AllDomains, Real> {
  Real mu, unit;        // 0 leaves the choice to the automatic schedule
  Real distance_guess;  // a first guess at the distance to go
  Real escape;          // x times this overflows once the chain has run away; 0 on a bounded domain
  Real pull;            // 1 / lambda, in Phase::proximal
  Array<Real, kMostUpdateParameters> update_parameters;
};

/// It has room for every part, but only the fields of the shape's own parts are loaded and stored.
/// Back ends choose the Vector: registers, L1 or strided global memory.
template <class Real, class Vector>
struct State : StateSlots<AllRisks, Real, Vector>,
               StateSlots<AllMethods, Real, Vector>,
               StateSlots<AllUpdates, Real, Vector>,
               StateSlots<AllSchedules, Real, Vector>,
               StateSlots<AllDomains, Real, Vector> {
  Vector x;
  FaultState<Real> fault;
  Rates<Real> rates;
  Average<Vector> average;
  Steadying<Real, Vector> steadying;
  UpdateMemory<Vector> memory;
};

/// Calls `number(owner, name, value)` or `vector(owner, name, values, size)` for each field of the
/// state that chains of this shape use, always in the same order. That order is the state's layout.
template <class Parts = AnyParts, class Real, class Vector, class OnNumber, class OnVector>
FM_DEVICE void each_field(const Shape& shape, State<Real, Vector>& state, OnNumber number,
                          OnVector vector) {
  const auto owned_by = [&](const char* owner) {
    return [&, owner](const char* name, auto& value, auto... size) {
      if constexpr (sizeof...(size) == 0)
        number(owner, name, value);
      else
        vector(owner, name, value, size...);
    };
  };
  const auto fields_of = [&](const char* owner, auto parts, auto id) {
    with_part(parts, id, [&]<class ThePart>(ThePart) {
      if constexpr (!kSame<decltype(state_of<ThePart, Real, Vector>(0)), void>)
        own<ThePart>(state).fields(shape, owned_by(owner));
    });
  };
  vector("chain", "x", state.x, shape.dimension);
  state.fault.fields(shape, owned_by("fault"));
  fields_of("risk", typename Parts::Risks{}, shape.risk);
  fields_of("method", typename Parts::Methods{}, shape.method);
  fields_of("domain", typename Parts::Domains{}, shape.domain);
  state.rates.fields(shape, owned_by("rates"));
  state.average.fields(shape, owned_by("average"));
  if (Parts::kSteadies && shape.steadied) state.steadying.fields(shape, owned_by("steadying"));
  fields_of("schedule", typename Parts::Schedules{}, shape.schedule);
  fields_of("update", typename Parts::Updates{}, shape.update);
  state.memory.fields(shape, owned_by("update"));
}

/// How many numbers a chain of this shape carries.
FM_DEVICE int state_size(const Shape& shape) {
  State<double, double*> state;
  int size = 0;
  each_field(
      shape, state, [&](auto&&...) { ++size; },
      [&](const char*, const char*, double*&, int count) { size += count; });
  return size;
}

}  // namespace freemessage::detail
