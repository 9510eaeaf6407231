// A chain is put together from six kinds of part: a risk, a method, an update, a schedule, a domain
// and a sampler. The `all.hpp` in each kind's folder states what a part of that kind must do.
//
// A part is a struct of static members, in one file. Every part has:
//   kId      its number among its kind, counting from 0 with no gaps
//   kNames   the words that choose it in a study, separated by spaces
// and FM_REGISTER(ThePart) after it. It may also have:
//   Settings<Real>        numbers that a sweep can vary, and nothing else
//   State<Real, Vector>   what it carries from step to step. Its `fields(shape, field)` calls
//                         `field(name, number)` or `field(name, vector, size)` for each member.
//                         Checkpoints store them under those names, so a name is never reused.
//   configure(setup)      reads its keys, on the host: see src/plan/setup.hpp
//   start(chain)          sets the state that does not start at 0
#pragma once

#include "freemessage/detail/base.hpp"

namespace freemessage::detail {

enum class Risk : int {};
enum class Method : int {};
enum class Update : int {};
enum class Schedule : int {};
enum class Domain : int {};
enum class Sampler : int {};

/// What a part does unless it says otherwise.
struct Part {
  static void configure(auto& /*setup*/) {}
  FM_DEVICE static void start(auto& /*chain*/) {}
};

template <class Kind, int Number>
struct Registered {
  using Part = void;
};

#define FM_REGISTER(Type)                                               \
  template <>                                                           \
  struct Registered<decltype(Type::kId), static_cast<int>(Type::kId)> { \
    using Part = Type;                                                  \
  }

template <class... Parts>
struct List {};

// Specialisations, since NVRTC 12.5 crashes on the same search written as a function.
template <class Kind, class Next, class... Found>
struct CollectParts {
  using All =
      typename CollectParts<Kind, typename Registered<const Kind, sizeof...(Found) + 1>::Part,
                            Found..., Next>::All;
};
template <class Kind, class... Found>
struct CollectParts<Kind, void, Found...> {
  using All = List<Found...>;
};

/// The list of a kind's parts. Only the kind's `all.hpp` uses it, once it has included them all.
template <class Kind>
using PartsOf = typename CollectParts<Kind, typename Registered<const Kind, 0>::Part>::All;

template <class Kind, class... Parts>
FM_DEVICE constexpr bool is_among(List<Parts...> /*parts*/, Kind id) {
  return ((id == Parts::kId) || ...);
}

/// Returns `f(part)` for the listed part that has this id. With one part listed there is no branch.
template <class Kind, class First, class... Rest, class Function>
FM_DEVICE constexpr decltype(auto) with_part(List<First, Rest...> /*parts*/,
                                             [[maybe_unused]] Kind id, Function f) {
  if constexpr (sizeof...(Rest) > 0) {
    if (id != First::kId) return with_part(List<Rest...>{}, id, f);
  }
  return f(First{});
}

/// A part's own settings or state, as a base of the record that holds every part's.
template <class ThePart, class Record>
struct Slot {
  Record record;
};
template <class ThePart>
struct Slot<ThePart, void> {};

/// `own<Ball>(settings)` is the ball's settings, and `own<Ball>(state)` would be its state.
template <class ThePart, class Record>
FM_DEVICE Record& own(Slot<ThePart, Record>& slot) {
  return slot.record;
}
template <class ThePart, class Record>
FM_DEVICE const Record& own(const Slot<ThePart, Record>& slot) {
  return slot.record;
}

}  // namespace freemessage::detail
