// The chains' points as NumPy's .npy files, which hold a large point where CSV columns could not.
#pragma once

#include "results/record.hpp"

namespace freemessage::detail {

/// Whether a run's folder gets x.npy and xavg.npy.
bool has_point_files(const Manifest& manifest);

/// Doubles, with a row for each row of chains.csv. A shorter point ends in NaN.
void write_points_npy(std::ostream& out, const RunRecord& run, bool averaged);

}  // namespace freemessage::detail
