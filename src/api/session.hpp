// `run` and `resume`, with a say in how the back end is made, and a view of the run.
#pragma once

#include "backend/backend.hpp"
#include "results/record.hpp"

namespace freemessage::detail {

using BackendFactory = std::function<std::unique_ptr<Backend>(
    const Document&, const Plan&, const Options&, std::vector<std::string>& notes)>;

struct Hooks {
  BackendFactory backend{};
  /// Called before the first evaluation. What it is shown lives until the run ends.
  std::function<void(const Plan&, const RunRecord&)> on_start{};
};

Result run_study(const Document& document, const Options& options, const Hooks& hooks = {});

/// `given` may be null, to use the study that the checkpoint holds.
Result resume_study(const fs::path& path, const Document* given, const Options& options,
                    const Hooks& hooks = {});

/// The same for a checkpoint that was kept in memory.
Result resume_record(RunRecord record, const Document& document, const Options& options,
                     const Hooks& hooks);

}  // namespace freemessage::detail
