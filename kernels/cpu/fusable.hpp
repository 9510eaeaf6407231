// Which steps are the usual kind, that fused_step.hpp compiles together with the cost.
#pragma once

#include "freemessage/detail/state.hpp"

namespace freemessage::detail {

/// The parts of the usual step, which serves many shapes. Any other can be tailored to its own.
struct FusedParts : AnyParts {
  using Risks = List<Semideviation>;
  using Methods = List<FreeMessage>;
  using Updates = List<PlainUpdate>;
  using Schedules = List<Constant>;
  using Domains = List<Box, Free>;
};

/// The shape as the fused step takes it to be. What is constant here, the compiler drops there.
FM_DEVICE Shape as_fused(Shape shape) {
  shape.risk = Semideviation::kId;
  shape.method = FreeMessage::kId;
  shape.on_nan = OnNan::stop;
  shape.batch = shape.directions = 1;
  shape.keep_to_the_plain_step();
  shape.softplus = shape.probes_inside = shape.maximize = false;
  shape.power = shape.power == Power::two ? Power::two : Power::one;
  shape.domain = shape.domain == Box::kId ? Box::kId : Free::kId;
  // After its pilot, the automatic schedule is a constant one.
  if (shape.schedule != Automatic::kId) shape.schedule = Constant::kId;
  return shape;
}

/// Whether the fused step can take the steps that follow the pilot, if there is one.
FM_DEVICE bool can_fuse(const Shape& shape) { return as_fused(shape) == shape; }

/// From here on a chain's steps are its method's own.
FM_DEVICE u64 end_of_other_rules(const Shape& shape) {
  return shape.method == FreeMessage::kId ? shape.pilot : 0;
}

}  // namespace freemessage::detail
