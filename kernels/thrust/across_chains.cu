// Sorting and totalling the results of many chains with Thrust. A C++ compiler builds the same
// source for Thrust's host back end, which is how it is tested without a GPU.
#include <thrust/binary_search.h>
#include <thrust/execution_policy.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/discard_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/reduce.h>
#include <thrust/sort.h>
#include <thrust/transform.h>

#include <stdexcept>
#include <string>

#include "freemessage/kernels/thrust/interface.hpp"
#include "support/build.hpp"

namespace freemessage::detail {
namespace {

#if THRUST_DEVICE_SYSTEM == THRUST_DEVICE_SYSTEM_CUDA
constexpr const char* kSystem = "for CUDA";
auto policy_for(void* stream) { return thrust::cuda::par.on(static_cast<cudaStream_t>(stream)); }

/// With no usable driver, Thrust would only say that it is out of memory.
void start_runtime() {
  if (const cudaError_t status = cudaFree(nullptr); status != cudaSuccess)
    throw std::runtime_error(cudaGetErrorString(status));
}
#else
constexpr const char* kSystem = "on its host back end";
auto policy_for(void* /*stream*/) { return thrust::device; }
void start_runtime() {}
#endif

/// No exception may cross a C interface.
template <class Work>
const char* reporting_failure(Work work) {
  thread_local std::string failure;
  try {
    start_runtime();
    work();
    return nullptr;
  } catch (const std::exception& error) {
    return (failure = error.what()).c_str();
  }
}

struct ToKey {
  FM_DEVICE u64 operator()(double value) const { return rising_key(value); }
};
struct ToNumber {
  FM_DEVICE double operator()(u64 key) const { return number_of_key(key); }
};

/// Sorts all values as one, and then by their columns, which keeps the order within each. Whole
/// numbers with no comparator get Thrust's radix sort, and one instance of it serves both passes.
const char* sort_columns(double* values, u64 count, const u64* ends, u64 columns, u64* room,
                         void* stream) {
  return reporting_failure([&] {
    const auto on = policy_for(stream);
    u64* const keys = room;
    u64* const column = room + count;
    const thrust::counting_iterator<u64> places(0);
    thrust::transform(on, values, values + count, keys, ToKey{});
    thrust::upper_bound(on, ends, ends + columns, places, places + count, column);
    thrust::stable_sort_by_key(on, keys, keys + count, column);
    thrust::stable_sort_by_key(on, column, column + count, keys);
    thrust::transform(on, keys, keys + count, values, ToNumber{});
  });
}

/// The terms of all the totals are numbered as [tile][inquiry][row of the tile].
struct KeyOfTerm {
  FM_DEVICE u64 operator()(u64 term) const { return term / kTotalsTile; }
};

struct SameKey {
  FM_DEVICE bool operator()(u64 a, u64 b) const { return a == b; }
};

struct Term {
  const double* values;
  const unsigned char* grades;
  const Inquiry* inquiries;
  u64 rows, fields, inquiry_count;

  FM_DEVICE Totals operator()(u64 term) const {
    const u64 key = term / kTotalsTile,
              row = key / inquiry_count * kTotalsTile + term % kTotalsTile;
    Totals own;
    if (row < rows) own.add_row(inquiries[key % inquiry_count], values + row * fields, grades[row]);
    return own;
  }
};

/// It is exact, so Thrust may apply it in any order.
struct Merge {
  FM_DEVICE Totals operator()(Totals a, const Totals& b) const {
    a.merge(b);
    return a;
  }
};

const char* total_by_key(const double* values, const unsigned char* grades, u64 rows, u64 fields,
                         const Inquiry* inquiries, u64 inquiry_count, Totals* totals,
                         void* stream) {
  return reporting_failure([&] {
    const u64 terms = (rows + kTotalsTile - 1) / kTotalsTile * kTotalsTile * inquiry_count;
    const thrust::counting_iterator<u64> numbers(0);
    const auto keys = thrust::make_transform_iterator(numbers, KeyOfTerm{});
    const Term term{values, grades, inquiries, rows, fields, inquiry_count};
    thrust::reduce_by_key(policy_for(stream), keys, keys + terms,
                          thrust::make_transform_iterator(numbers, term),
                          thrust::make_discard_iterator(), totals, SameKey{}, Merge{});
  });
}

}  // namespace
}  // namespace freemessage::detail

const freemessage::detail::ThrustCalls* freemessage_thrust() {
  namespace detail = freemessage::detail;
  static const std::string about = "Thrust " + std::to_string(THRUST_MAJOR_VERSION) + "." +
                                   std::to_string(THRUST_MINOR_VERSION) + " " + detail::kSystem;
  static const detail::ThrustCalls calls{FM_VERSION, about.c_str(), detail::sort_columns,
                                         detail::total_by_key};
  return &calls;
}
