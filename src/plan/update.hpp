// The update that a study names: built in, a file, or text.
#pragma once

#include "plan/plan.hpp"

namespace freemessage::detail {

struct Setup;

/// Compiles each of a plan's own updates once.
class OwnUpdates {
 public:
  OwnUpdates(const Isa& isa, const Announcer& announce) : isa_(isa), announce_(announce) {}

  std::shared_ptr<const UpdateCode> find(ConfigView& view, const Cost& cost);

 private:
  const Isa& isa_;
  const Announcer& announce_;
  std::map<std::pair<std::string, int>, std::shared_ptr<const UpdateCode>>
      compiled_;  // by text and width
};

/// Reads solver.update and its parameters.
void plan_update(Setup& setup, Group& group, ConfigManifest& summary, OwnUpdates& own);

}  // namespace freemessage::detail
