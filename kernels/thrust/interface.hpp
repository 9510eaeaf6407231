// The C interface of libfreemessage_thrust.so, which does the statistics' work across chains.
//
// NVRTC cannot compile Thrust's algorithms, so nvcc builds them ahead of time. They are a library
// of their own, opened only once a GPU is found, so that the program starts without CUDA. Pointers
// to numbers are on the device whose context is current. A call returns once its work is done.
#pragma once

#include "freemessage/detail/totals.hpp"

namespace freemessage::detail {

/// Rows whose totals share a key. Their numbers stay in the cache from one inquiry to the next.
constexpr u64 kTotalsTile = 4096;

/// Each function returns null, or what went wrong, which lasts until the thread's next call.
struct ThrustCalls {
  const char* release;  // of freemessage; no other may use this library
  const char* about;    // "Thrust 3.0.1 for CUDA"
  /// Sorts each of the columns, which lie end to end and hold no NaN. Column n ends at ends[n].
  /// `room` is for 2 * count numbers, and Thrust allocates as much again.
  const char* (*sort)(double* values, u64 count, const u64* ends, u64 columns, u64* room,
                      void* stream);
  /// `values` is [row][field], and `totals` is [tile][inquiry].
  const char* (*total)(const double* values, const unsigned char* grades, u64 rows, u64 fields,
                       const Inquiry* inquiries, u64 inquiry_count, Totals* totals, void* stream);
};

}  // namespace freemessage::detail

extern "C" __attribute__((visibility("default"))) const freemessage::detail::ThrustCalls*
freemessage_thrust();
