#include "backend/cuda/compiler.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <mutex>

#include "backend/cuda/toolkit.hpp"
#include "cost/cache.hpp"
#include "support/embedded.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

class Nvrtc {
 public:
  static const Nvrtc& of(const Gpu& gpu) {
    static std::mutex mutex;
    static std::map<std::pair<int, int>, Nvrtc> opened;
    const std::lock_guard lock(mutex);
    return opened.try_emplace({gpu.driver, gpu.architecture}, gpu).first->second;
  }

  explicit Nvrtc(const Gpu& gpu) : toolkit_(find_toolkit(gpu)) {
    // NVRTC opens this by its name alone, which finds it only if it is loaded already.
    for (const fs::directory_entry& entry : fs::directory_iterator(toolkit_.nvrtc.parent_path())) {
      if (entry.path().filename().string().starts_with(
              fmt::format("libnvrtc-builtins.so.{}.", toolkit_.major)))
        dlopen(entry.path().c_str(), RTLD_NOW | RTLD_LOCAL);
    }
    library_ = dlopen(toolkit_.nvrtc.c_str(), RTLD_NOW | RTLD_LOCAL);
    if (library_ == nullptr) fail("NVRTC cannot be loaded: {}", dlerror());
    int major = 0, minor = 0;
    require(call("nvrtcVersion", &major, &minor));
    version_ = fmt::format("{}.{}", major, minor);
    // Contraction must stay off for the CPU's bits. Division and square roots are exact by default.
    options_ = {architecture_option(gpu.architecture), "--std=c++20", "--fmad=false",
                "--device-as-default-execution-space", "--disable-warnings"};
    // From 12.9 on, NVRTC would start the driver for a cache of its own, which doubles ours.
    if (std::pair(major, minor) >= std::pair(12, 9)) options_.emplace_back("--no-cache");
    for (const fs::path& folder : toolkit_.includes) options_.push_back("-I" + folder.string());
  }

  [[nodiscard]] std::string describe() const {
    return fmt::format("NVRTC {} in {}", version_, toolkit_.nvrtc.parent_path().string());
  }

  [[nodiscard]] fs::path cache_entry(const std::string& source, const Cost& cost) const {
    return cache_directory() / Hasher()
                                   .add(headers_hash())
                                   .add(source)
                                   .add(cost.hash)
                                   .add(version_)
                                   .add(join(options_for(cost), " "))
                                   .hex();
  }

  /// The second attempt is explained in curand.hpp.
  [[nodiscard]] KernelImages compile(const std::string& source, const Cost& cost) const {
    try {
      return attempt(source, cost);
    } catch (const InputError&) {
      return attempt("#define FM_WHOLE_CURAND\n" + source, cost);
    }
  }

 private:
  [[nodiscard]] KernelImages attempt(const std::string& source, const Cost& cost) const {
    constexpr int kSourceIsWrong = 6;
    std::vector<const char*> names, texts, pointers;
    for (const EmbeddedFile& header : embedded_headers())
      names.push_back(header.name), texts.push_back(header.text);
    Handle program = nullptr;
    require(call("nvrtcCreateProgram", &program, source.c_str(), "kernel.cu",
                 static_cast<int>(names.size()), texts.data(), names.data()));
    const std::unique_ptr<Handle, std::function<void(Handle*)>> owner(
        &program, [&](Handle* own) { call("nvrtcDestroyProgram", own); });
    const auto fetch = [&](const std::string& what) {
      size_t size = 0;
      require(call("nvrtcGet" + what + "Size", program, &size));
      std::string bytes(size, '\0');
      if (size > 0) require(call("nvrtcGet" + what, program, bytes.data()));
      return what == "CUBIN" ? bytes : bytes.substr(0, bytes.find('\0'));
    };
    const std::vector<std::string> options = options_for(cost);
    pointers.reserve(options.size());
    for (const std::string& option : options) pointers.push_back(option.c_str());
    const int status =
        call("nvrtcCompileProgram", program, static_cast<int>(pointers.size()), pointers.data());
    if (status == kSourceIsWrong)
      reject("{} does not compile for the GPU, which has no standard library and no exceptions:{}",
             cost.name, first_errors(fetch("ProgramLog")));
    if (status != 0) require(status, first_errors(fetch("ProgramLog")));
    return {fetch("CUBIN"), fetch("PTX")};
  }

  /// The arguments' types must be those of nvrtc.h.
  template <class Returned = int, class... Arguments>
  Returned call(const std::string& name, Arguments... arguments) const {
    void* address = dlsym(library_, name.c_str());
    if (address == nullptr) fail("{} has no {}", toolkit_.nvrtc.string(), name);
    return reinterpret_cast<Returned (*)(Arguments...)>(address)(arguments...);
  }

  void require(int status, const std::string& log = {}) const {
    if (status != 0)
      fail("{} failed: {}{}", toolkit_.nvrtc.string(),
           call<const char*>("nvrtcGetErrorString", status), log);
  }

  /// Machine code if NVRTC knows the architecture, and otherwise PTX for the newest one before it.
  [[nodiscard]] std::string architecture_option(int architecture) const {
    int count = 0;
    require(call("nvrtcGetNumSupportedArchs", &count));
    std::vector<int> known(count);
    require(call("nvrtcGetSupportedArchs", known.data()));
    if (contains(known, architecture)) return fmt::format("--gpu-architecture=sm_{}", architecture);
    std::erase_if(known, [&](int other) { return other > architecture; });
    if (known.empty()) fail("NVRTC {} cannot compile for sm_{}", version_, architecture);
    return fmt::format("--gpu-architecture=compute_{}", known.back());
  }

  [[nodiscard]] std::vector<std::string> options_for(const Cost& cost) const {
    std::vector<std::string> options = options_;
    if (cost.jit && !cost.source->directory.empty())
      options.push_back("-I" + cost.source->directory.string());
    return options;
  }

  Toolkit toolkit_;
  void* library_ = nullptr;
  std::string version_;
  std::vector<std::string> options_;
};

/// A file system without locks only makes several compile at once.
class EntryLock {
 public:
  explicit EntryLock(const std::string& path)
      : file_(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600)) {
    flock(file_, LOCK_EX);
  }
  EntryLock(const EntryLock&) = delete;
  EntryLock& operator=(const EntryLock&) = delete;
  ~EntryLock() { close(file_); }

 private:
  int file_;
};

}  // namespace

bool has_gpu_compiler(const Gpu& gpu) {
  try {
    Nvrtc::of(gpu);
    return true;
  } catch (const RunError&) {
    return false;
  }
}

std::string describe_compiler(const Gpu& gpu) {
  try {
    return Nvrtc::of(gpu).describe();
  } catch (const RunError& error) {
    return fmt::format("no compiler: {}", error.what());
  }
}

bool is_compiled_for_gpu(const std::string& source, const Cost& cost, const Gpu& gpu) {
  return read_from_cache(Nvrtc::of(gpu).cache_entry(source, cost).string() + ".ptx").has_value();
}

KernelImages compile_for_gpu(const std::string& source, const Cost& cost, const Gpu& gpu) {
  const Nvrtc& nvrtc = Nvrtc::of(gpu);
  const std::string stem = nvrtc.cache_entry(source, cost).string(), cubin = stem + ".cubin",
                    ptx = stem + ".ptx";
  const EntryLock lock(stem + ".lock");
  if (auto machine_code = read_from_cache(cubin), text = read_from_cache(ptx); machine_code && text)
    return {std::move(*machine_code), std::move(*text)};
  KernelImages images = nvrtc.compile(source, cost);
  if (cost.jit && !cost.jit->snapshot().is_current(*cost.source))
    fail("a file that {} includes has changed since the run began", cost.name);
  write_to_cache(cubin, images.cubin);
  write_to_cache(ptx, images.ptx);
  return images;
}

}  // namespace freemessage::detail
