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

/// The column that a key names, whatever its case and spaces. `name` stands in for the key's value.
const Column& find_column(const Frame& frame, ConfigView& view, const std::string& key,
                          const std::string& name = {});

/// Why a column is no default feature, or nothing.
std::string reason_to_skip(const Column& column, bool first);
bool is_index_name(const std::string& name);
/// By its first text, or by its name and the pattern of its numbers.
bool may_hold_dates(const Column& column);

/// Where the dates cannot be read in full: whether a column of them shows the rows to run from
/// newest to oldest, if any does show it.
std::optional<bool> dates_descend(const Frame& frame);

}  // namespace freemessage::detail
