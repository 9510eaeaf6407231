// The CUDA back end. A build that leaves it out links cuda_absent.cpp in its place.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

struct Gpu {
  int index = 0;
  int driver = 0;  // 12040 for one that supports CUDA 12.4
  std::string name{};
  int architecture = 0;  // 75 for sm_75
  int multiprocessors = 0;
  int resident_threads = 0;  // on all of them together
  int f32_over_f64 = 2;      // in speed
  bool has_watchdog = false;
  size_t memory = 0;
};

struct GpuSearch {
  std::vector<Gpu> gpus;       // that can be used
  std::string problem;         // why there is none, or why some were passed over
  bool is_surprising = false;  // the machine has a GPU, which its owner may expect to be used
};

constexpr int kWarp = 32;  // threads

/// Begins the note of a back end that leaves a part of its work to the host, for the same numbers.
constexpr std::string_view kHostTakesOver = "the CPU takes over";

/// Bounds the device memory that a run allocates, in megabytes.
constexpr const char* kGpuMemoryVariable = "FREEMESSAGE_GPU_MEGABYTES";

/// Empty if there is one. Unlike find_gpus, it does not start the driver, which can take a second.
std::string why_no_driver();
GpuSearch find_gpus();

/// The NVRTC that would compile for this GPU, or why there is none.
std::string describe_compiler(const Gpu& gpu);

/// These open the Thrust library, so ask only once a GPU is found. The first is empty if it opens.
std::string why_no_thrust();
std::string describe_thrust();

/// How a GPU would share the work of one of a group's chains.
struct GpuSharing {
  int evaluations = 1;   // at once
  int threads = 1;       // for each of them; one takes the cost, and all draw
  bool is_exact = true;  // the CPU's bits
};
GpuSharing gpu_sharing(const Group& group, const std::string& kernel);

/// A guess at the wait for those of the plan's kernels that are not in the cache.
double gpu_compile_seconds(const Plan& plan, const std::string& kernel, const Gpu& gpu,
                           bool heeds_cache);

/// Throws RunError, with the reason, if the plan cannot run on these GPUs.
std::unique_ptr<Backend> make_cuda_backend(const Plan& plan, const Options& options,
                                           const std::vector<Gpu>& gpus);

}  // namespace freemessage::detail
