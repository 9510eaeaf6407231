// Decides when a group's step is worth compiling together with its cost.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

class Fuser {
 public:
  /// `share` is this process's part of each group's chains.
  explicit Fuser(double share) : share_(share) {}

  /// The tailored step for this request, or null. The usual step goes into the cost's own table.
  CompiledStep step_for(const Request& request, const Isa& isa);
  /// Once a group's pace is known, so is the time that a faster step would shorten.
  void time(const Request& request, const Isa& isa, double seconds);

 private:
  struct Account {
    double seconds = 0, steps = 0;  // of chains
    CompiledStep step = nullptr;
  };
  double share_;
  std::map<const Group*, Account> accounts_;
};

}  // namespace freemessage::detail
