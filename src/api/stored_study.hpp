#pragma once

#include "results/record.hpp"
#include "study/document.hpp"

namespace freemessage::detail {

/// The study of the unfinished run in `directory`. If its project has been moved or copied as a
/// whole, the record's paths follow it. Throws InputError if the study's file has changed in
/// anything but where its files lie and how long a program may take.
Document stored_study(RunRecord& record, const fs::path& directory);

}  // namespace freemessage::detail
