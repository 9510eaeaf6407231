#include "backend/cuda.hpp"
#include "backend/cuda/driver.hpp"

namespace freemessage::detail {
namespace {

constexpr int kOldestArchitecture = 70, kOldestDriver = 12000;

int describe_gpu(Gpu& gpu) {
  const CudaDriver& driver = cuda_driver();
  int device = 0, status = driver.get_device(&device, gpu.index);
  const auto ask = [&](DeviceAttribute attribute) {
    int value = 0;
    if (status == 0) status = driver.ask_device(&value, attribute, device);
    return value;
  };
  gpu.architecture = 10 * ask(DeviceAttribute::major);
  gpu.architecture += ask(DeviceAttribute::minor);
  gpu.multiprocessors = ask(DeviceAttribute::multiprocessors);
  gpu.resident_threads = gpu.multiprocessors * ask(DeviceAttribute::threads_per_multiprocessor);
  gpu.f32_over_f64 = ask(DeviceAttribute::f32_over_f64);
  gpu.has_watchdog = ask(DeviceAttribute::has_watchdog) != 0;
  char name[256] = {};
  if (status == 0) status = driver.name_device(name, sizeof name - 1, device);
  gpu.name = name;
  return status != 0 ? status : driver.total_memory(&gpu.memory, device);
}

}  // namespace

std::string why_no_driver() {
  return cuda_driver().is_there ? "" : "no NVIDIA driver is installed";
}

GpuSearch find_gpus() {
  const CudaDriver& driver = cuda_driver();
  if (!driver.is_there) return {{}, why_no_driver()};
  int version = 0, count = 0, status = driver.init(0);
  if (status == kCudaStubLibrary)
    return {{}, "no NVIDIA driver is installed, only the toolkit's stub"};
  if (driver.version(&version) == 0 && version < kOldestDriver) {
    return {{},
            fmt::format("the NVIDIA driver is too old: it supports CUDA {}.{}, but CUDA 12 needs "
                        "driver 525 or later",
                        version / 1000, version % 1000 / 10),
            true};
  }
  if (status == 0) status = driver.count_devices(&count);
  if (status == kCudaNoDevice || (status == 0 && count == 0))
    return {{}, "the driver finds no device; CUDA_VISIBLE_DEVICES may be hiding it"};
  if (status != 0) return {{}, cuda_status_text(status), true};
  GpuSearch search;
  for (int index = 0; index < count; ++index) {
    Gpu gpu{.index = index, .driver = version};
    if (const int failure = describe_gpu(gpu); failure != 0)
      search.problem = cuda_status_text(failure);
    else if (gpu.architecture < kOldestArchitecture)
      search.problem =
          fmt::format("{} has the unsupported architecture sm_{}; it takes sm_{} or later",
                      gpu.name, gpu.architecture, kOldestArchitecture);
    else
      search.gpus.push_back(gpu);
  }
  search.is_surprising = !search.problem.empty();
  return search;
}

}  // namespace freemessage::detail
