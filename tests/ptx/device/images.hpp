#pragma once

#include <string>

namespace ptx {

/// The PTX to run for an image that is loaded. Throws Refusal where this driver or this device is
/// too old for it. A CUBIN stands for the PTX that lies beside it in FREEMESSAGE_CACHE.
std::string ptx_of_image(const char* image);

}  // namespace ptx
