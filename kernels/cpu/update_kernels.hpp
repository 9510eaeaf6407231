// A user's update, as the engine's own steps call it.
#pragma once

#include "freemessage/kernels/cpu/interface.hpp"

namespace freemessage::detail {

template <template <class> class Rule, class R>
FM_KERNEL void follow_erased_rule(void* step) {
  follow_rule<Rule>(*static_cast<UpdateStep<R, Solo<0>, R*, R*>*>(step));
}

template <template <class> class Rule, int W = FM_WIDTH>
constexpr CpuUpdate cpu_update() {
  return {update_facts<Rule>, follow_erased_rule<Rule, Lanes<float, W>>,
          follow_erased_rule<Rule, Lanes<double, W>>};
}

}  // namespace freemessage::detail
