// A sample, as the CPU's kernels hand it to a cost.
#pragma once

#include "freemessage/detail/model.hpp"
#include "freemessage/kernels/cpu/interface.hpp"

namespace freemessage::detail {

/// One sample for each lane, drawn beforehand. A generic cost cannot branch on a Real, so every
/// evaluation consumes the same draws, and replaying them needs no checks.
template <class R>
struct Tape {
  using Real = R;
  using Word = Words<R::kWidth>;
  R* normals;
  Word* words;
  R* rows;
  int row_stride;

  // A scalar cost draws for itself, from here. Each lane may have its own slot.
  Sampler sampler;
  SamplePlace<R::kWidth> place;
  Word slots;
  Table<typename R::Scalar> table;

  FM_DEVICE const R* row(int n) const { return rows + static_cast<i64>(n) * row_stride; }
};

/// What CpuCost's entries get, besides the point.
template <class R>
struct Evaluation {
  const Tape<R>* tape;
  const R* parameters;
  int dimension;
  int lanes;   // that hold a chain
  R* outputs;  // takes the cost's further outputs, unless it is null
};

}  // namespace freemessage::detail
