#pragma once

#include "freemessage/detail/shape.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

/// C++ for the members of a struct that derives from AnyParts. They list only this shape's parts,
/// and `specialise(shape)` makes its branches constant. `more` is further statements for that.
std::string tailoring(const Shape& shape, std::string_view more = {});

/// The line that goes before all includes, for the same fields: see shape.hpp.
std::string fixed_fields(const Shape& shape);

/// Those that give it the shape's update. A user's own must stand before the Spec.
std::string update_members(const Shape& shape);

}  // namespace freemessage::detail
