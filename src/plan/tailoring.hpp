#pragma once

#include "freemessage/detail/shape.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

/// C++ for the members of a struct that derives from AnyParts. They list only this shape's parts,
/// and `specialise(shape)` makes its branches constant. `more` is further statements for that.
std::string tailoring(const Shape& shape, std::string_view more = {});

}  // namespace freemessage::detail
