#pragma once

#include "results/record.hpp"
#include "study/document.hpp"

namespace freemessage::detail {

/// The study of the unfinished run in `directory`. If its project has been moved or copied as a
/// whole, the record's paths follow it. Throws InputError if the study's file has changed in
/// anything but where its files lie and how long a program may take.
Document stored_study(RunRecord& record, const fs::path& directory);

/// The same, whatever has become of its file.
Document study_as_begun(RunRecord& record, const fs::path& directory);
/// The study's file as it is now, if it has one.
std::optional<Document> filed_study(const Provenance& provenance);
/// The keys that have changed there since the run began, but for those that may.
std::vector<std::string> changes_in_file(const Provenance& provenance);

/// A study that is given again. If it is the one that first ran, it gets the run's extensions.
Document study_from_memory(Document given, const Provenance& provenance);

}  // namespace freemessage::detail
