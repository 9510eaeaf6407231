// The CUDA back end. A build without the toolkit links cuda_absent.cpp in its place.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

struct Gpu {
  int index = 0;
  std::string name;
  int architecture = 0;  // 75 for sm_75
  int multiprocessors = 0;
  size_t memory = 0;
};

struct GpuSearch {
  std::vector<Gpu> gpus;  // that can be used
  std::string problem;    // why there is none, or why some were passed over
};

GpuSearch find_gpus();

/// Compiles the plan's kernels. Throws RunError, with the reason, if it cannot run on a GPU.
std::unique_ptr<Backend> make_cuda_backend(const Plan& plan, const Options& options);

}  // namespace freemessage::detail
