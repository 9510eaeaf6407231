// A warm start is a few plain keys, so the study that a run stores no longer needs the earlier one.
#pragma once

#include "freemessage/result.hpp"
#include "study/document.hpp"

namespace freemessage::detail {

/// solver.start and earlier.*. The start is the winner's answer whose objective is the median.
Json warm_keys(const Result& earlier);

/// The study with those keys in place of earlier.directory, if it has that.
Document warmed(Document document);

}  // namespace freemessage::detail
