// Searches' batches on the CPU's lanes and threads.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

class CpuValues {
 public:
  /// With one thread, it may be called from several at once.
  void evaluate(const Demands& demands, const CpuContext& context, const Isa& isa, int threads);

 private:
  template <class T>
  void evaluate_in(const Demands& demands, const CpuContext& context, const Isa& isa, int threads);

  std::map<const Problem*, double> seconds_;  // that one thread takes over an evaluation
};

}  // namespace freemessage::detail
