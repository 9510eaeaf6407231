#pragma once

#include <atomic>

namespace freemessage::detail {

/// How many runs hold work that no checkpoint has yet. While it is 0, the process can end at any
/// moment and lose nothing, because every file appears by rename.
inline std::atomic<int> runs_with_unsaved_work = 0;

struct UnsavedWork {
  UnsavedWork() { ++runs_with_unsaved_work; }
  UnsavedWork(const UnsavedWork&) = delete;
  UnsavedWork& operator=(const UnsavedWork&) = delete;
  ~UnsavedWork() { --runs_with_unsaved_work; }
};

}  // namespace freemessage::detail
