// Sorting and counting across chains, with Thrust. Both are exact, so statistics do not depend on
// the back end.
#include <thrust/count.h>
#include <thrust/execution_policy.h>
#include <thrust/sort.h>

#include "freemessage/kernels/cuda/sort.hpp"

namespace freemessage::detail {

struct IsNumber {
  __device__ bool operator()(double value) const { return !isnan(value); }
};

struct NumbersFirst {
  __device__ bool operator()(double a, double b) const { return a < b || (!isnan(a) && isnan(b)); }
};

std::size_t sort_on_device(double* values, std::size_t count) {
  thrust::sort(thrust::device, values, values + count, NumbersFirst{});
  return thrust::count_if(thrust::device, values, values + count, IsNumber{});
}

}  // namespace freemessage::detail
