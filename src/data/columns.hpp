// Chooses the columns of a frame that a study uses.
#pragma once

#include "data/frame.hpp"
#include "study/settings.hpp"

namespace freemessage::detail {

struct Selection {
  std::vector<const Column*> features;
  const Column* target = nullptr;
  std::vector<std::string> left_out;  // each with its reason
  std::vector<std::string> notes;
};

Selection select_columns(const Frame& frame, ConfigView& view, bool needs_target,
                         bool allows_target);

/// Whether a column of dates shows the rows to run from newest to oldest, if any does show it.
std::optional<bool> dates_descend(const Frame& frame);

}  // namespace freemessage::detail
