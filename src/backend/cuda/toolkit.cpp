#include "backend/cuda/toolkit.hpp"

#include <dlfcn.h>

#include "support/build.hpp"

namespace freemessage::detail {
namespace {

bool is_present(const fs::path& path) {
  std::error_code ignored;
  return fs::exists(path, ignored);
}

/// NVRTC cannot compile the CUB of CUDA 12.4 and before.
bool is_too_old(const fs::path& folder) {
  return std::ranges::any_of(std::array{0, 1, 2, 3, 4}, [&](int minor) {
    return is_present(folder / fmt::format("libnvrtc-builtins.so.12.{}", minor));
  });
}

/// In a toolkit, or in the folder `nvidia` of a Python environment.
std::optional<Toolkit> toolkit_in(const fs::path& root, int major) {
  Toolkit found{major, {}, {}};
  const std::string library = fmt::format("libnvrtc.so.{}", major),
                    own = fmt::format("cu{}", major);
  for (const fs::path& folder :
       {root / "lib64", root / "lib", root / own / "lib", root / "cuda_nvrtc/lib"}) {
    if (!found.nvrtc.empty() || !is_present(folder / library) || is_too_old(folder)) continue;
    found.nvrtc = folder / library;
    const fs::path home = folder.parent_path();
    found.includes = {home / "include", home / "include/cccl"};
    if (home.filename() == "cuda_nvrtc")
      found.includes = {root / "cuda_runtime/include", root / "cuda_cccl/include",
                        root / "cuda_nvcc/include", root / "curand/include"};
  }
  for (const char* header : {"cub/cub.cuh", "curand_kernel.h", "cuda_fp16.h"}) {
    if (std::ranges::none_of(found.includes,
                             [&](const fs::path& folder) { return is_present(folder / header); }))
      return {};
  }
  return found;
}

/// That of the program, or of the Python module.
fs::path own_folder() {
  std::error_code ignored;
  if (Dl_info self{}; dladdr(reinterpret_cast<void*>(&own_folder), &self) != 0 &&
                      fs::path(self.dli_fname).extension() == ".so")
    return fs::absolute(self.dli_fname, ignored).parent_path();
  return fs::read_symlink("/proc/self/exe", ignored).parent_path();
}

/// Where pip may have put packages: we are site-packages/freemessage/_core.so, or bin/freemessage.
std::vector<fs::path> package_folders() {
  std::vector<fs::path> folders{own_folder().parent_path()};
  std::error_code ignored;
  const fs::path prefix = fs::read_symlink("/proc/self/exe", ignored).parent_path().parent_path();
  for (const fs::directory_entry& entry : fs::directory_iterator(prefix / "lib", ignored)) {
    if (!entry.path().filename().string().starts_with("python3")) continue;
    for (const char* packages : {"site-packages", "dist-packages"})
      folders.push_back(entry.path() / packages);
  }
  return folders;
}

std::vector<fs::path> toolkit_roots() {
  std::vector<fs::path> roots;
  for (const char* variable : {"CUDA_HOME", "CUDA_PATH"}) {
    if (const char* value = std::getenv(variable); value != nullptr && *value != '\0')
      roots.emplace_back(value);
  }
  for (const fs::path& folder : package_folders()) roots.push_back(folder / "nvidia");
  roots.insert(roots.end(),
               {FM_CUDA_ROOT, "/usr/local/cuda", "/usr/local/cuda-13", "/usr/local/cuda-12"});
  std::erase(roots, "");
  return roots;
}

}  // namespace

fs::path find_own_library(const char* name) {
  std::vector<fs::path> folders{own_folder(), own_folder().parent_path() / FM_LIBRARY_FOLDER};
  for (const fs::path& folder : package_folders()) folders.push_back(folder / "freemessage");
  for (const fs::path& folder : folders) {
    if (is_present(folder / name)) return folder / name;
  }
  return name;
}

Toolkit find_toolkit(const Gpu& gpu) {
  constexpr int kFirstOfCuda13 = 75;
  // A driver runs the machine code of any toolkit up to its own major version.
  const int newest = gpu.driver < 13000 || gpu.architecture < kFirstOfCuda13 ? 12 : 13;
  for (const fs::path& root : toolkit_roots()) {
    for (int major = newest; major >= 12; --major) {
      if (std::optional<Toolkit> found = toolkit_in(root, major)) return std::move(*found);
    }
  }
  fail(
      "kernels are compiled on first use, but no NVRTC of 12.5 or later with its headers was found "
      "that suits sm_{} and a driver for CUDA {}.{}; run pip install \"freemessage[cuda{}]\", or "
      "set CUDA_HOME to such a toolkit",
      gpu.architecture, gpu.driver / 1000, gpu.driver % 1000 / 10, newest);
}

}  // namespace freemessage::detail
