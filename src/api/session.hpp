// `run` and `resume`, with a say in how the back end is made.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

using BackendFactory = std::function<std::unique_ptr<Backend>(
    const Document&, const Plan&, const Options&, std::vector<std::string>& notes)>;

Result run_study(const Document& document, const Options& options,
                 const BackendFactory& factory = {});

/// `given` may be null, to use the study that the checkpoint holds.
Result resume_study(const fs::path& path, const Document* given, const Options& options,
                    const BackendFactory& factory = {});

}  // namespace freemessage::detail
