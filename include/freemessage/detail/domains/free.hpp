// The whole space.
#pragma once

#include "freemessage/detail/parts.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

struct Free : Part {
  static constexpr Domain kId{0};
  static constexpr char kNames[] = "free";
  static constexpr bool kSeparable = true;

  FM_DEVICE static void project(const auto& /*chain*/, auto& /*point*/) {}
};
FM_REGISTER(Free);

}  // namespace freemessage::detail
