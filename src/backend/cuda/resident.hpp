#pragma once

#include "backend/cuda/device.hpp"

namespace freemessage::detail {

/// The most that one launch's draws may take. They are read again soon, so more would gain nothing.
constexpr double kMostDrawnBytes = 256e6;

/// Puts a request's chains on the device, where they must fit. `forced` is Options::kernel.
std::unique_ptr<Resident> make_resident(Device& device, const Request& request,
                                        const std::string& forced);

}  // namespace freemessage::detail
