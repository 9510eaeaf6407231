#pragma once

#include "freemessage/detail/step.hpp"
#include "freemessage/kernels/cpu/interface.hpp"

namespace freemessage::detail {

/// take_step, with the members of a crew innermost so that they share each draw.
/// `each_member(f)` calls `f(chain, m)` for each, and `finish(chain, sums)` ends a member's step.
template <class Rule, class R>
FM_DEVICE void take_crew_step(const Shape& shape, u64 step, auto each_member, auto draw_samples,
                              auto draw_directions, auto finish) {
  typename Rule::template Base<R> bases[kMaxCrew];
  union Room {  // which spares the members that a crew lacks their first values
    Room() {}
    Sums<R> sums;
  } rooms[kMaxCrew];
  each_member([&](auto& chain, int m) {
    Rule::begin(chain, step);
    rooms[m].sums = {};
  });
  walk_minibatch(
      shape, 0, shape.items(), 1,
      [&](int slot) {
        draw_samples(static_cast<u32>(slot / shape.directions));
        each_member([&](auto& chain, int m) { bases[m] = Rule::base(chain, step); });
      },
      [&](int slot) {
        if (Rule::normals(shape) > 0) draw_directions(static_cast<u32>(slot));
        each_member([&](auto& chain, int m) {
          rooms[m].sums.add(take_item<Rule>(chain, bases[m], step, slot));
        });
      });
  each_member([&](auto& chain, int m) { finish(chain, rooms[m].sums); });
}

}  // namespace freemessage::detail
