#include "backend/cuda/compiler.hpp"

#include <dlfcn.h>
#include <nvrtc.h>

#include "cost/cache.hpp"
#include "support/build.hpp"
#include "support/embedded.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

fs::path toolkit_root() {
  for (const char* root :
       {static_cast<const char*>(std::getenv("CUDA_HOME")),
        static_cast<const char*>(std::getenv("CUDA_PATH")), FM_CUDA_ROOT, "/usr/local/cuda"}) {
    if (root != nullptr && fs::exists(fs::path(root) / "include/cccl/cub")) return root;
  }
  fail(
      "the CUDA 13 toolkit's headers were not found; kernels are compiled on first use, so set "
      "CUDA_HOME to the toolkit");
}

class Nvrtc {
 public:
  static const Nvrtc& instance() {
    static const Nvrtc nvrtc;
    return nvrtc;
  }

  template <class Function>
  Function* symbol(const char* name) const {
    void* address = dlsym(library_, name);
    if (address == nullptr) fail("NVRTC has no {}", name);
    return reinterpret_cast<Function*>(address);
  }

  [[nodiscard]] const fs::path& root() const { return root_; }

 private:
  Nvrtc() : root_(toolkit_root()) {
    const std::string name = "libnvrtc.so." FM_CUDA_MAJOR;
    for (const fs::path& path : {root_ / "lib64" / name, root_ / "lib" / name, fs::path(name)}) {
      if (library_ == nullptr) library_ = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
    }
    if (library_ == nullptr)
      fail("NVRTC cannot be loaded: {}; set CUDA_HOME to the CUDA toolkit", dlerror());
  }

  fs::path root_;
  void* library_ = nullptr;
};

#define FM_NVRTC(name) Nvrtc::instance().symbol<decltype(name)>(#name)

void check(nvrtcResult result) {
  if (result != NVRTC_SUCCESS) fail("NVRTC failed: {}", FM_NVRTC(nvrtcGetErrorString)(result));
}

/// Machine code if NVRTC knows the architecture, and otherwise PTX for the newest one before it.
std::string architecture_option(int architecture) {
  int count = 0;
  check(FM_NVRTC(nvrtcGetNumSupportedArchs)(&count));
  std::vector<int> known(count);
  check(FM_NVRTC(nvrtcGetSupportedArchs)(known.data()));
  if (contains(known, architecture)) return fmt::format("--gpu-architecture=sm_{}", architecture);
  std::erase_if(known, [&](int other) { return other > architecture; });
  if (known.empty())
    fail("NVRTC cannot compile for the unsupported architecture sm_{}", architecture);
  return fmt::format("--gpu-architecture=compute_{}", known.back());
}

class Program {
 public:
  explicit Program(const std::string& source) : destroy_(FM_NVRTC(nvrtcDestroyProgram)) {
    std::vector<const char*> names, texts;
    for (const EmbeddedFile& header : embedded_headers()) {
      names.push_back(header.name);
      texts.push_back(header.text);
    }
    check(FM_NVRTC(nvrtcCreateProgram)(&program_, source.c_str(), "kernel.cu",
                                       static_cast<int>(names.size()), texts.data(), names.data()));
  }
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  ~Program() { destroy_(&program_); }

  KernelImages compile(const std::vector<std::string>& options, const std::string& cost_name) {
    std::vector<const char*> pointers(options.size());
    std::transform(options.begin(), options.end(), pointers.begin(),
                   [](const std::string& option) { return option.c_str(); });
    const nvrtcResult result =
        FM_NVRTC(nvrtcCompileProgram)(program_, static_cast<int>(pointers.size()), pointers.data());
    if (result == NVRTC_ERROR_COMPILATION) {
      reject("{} does not compile for the GPU, which has no standard library and no exceptions:{}",
             cost_name,
             first_errors(fetch(FM_NVRTC(nvrtcGetProgramLogSize), FM_NVRTC(nvrtcGetProgramLog))));
    }
    check(result);
    return {fetch(FM_NVRTC(nvrtcGetCUBINSize), FM_NVRTC(nvrtcGetCUBIN)),
            fetch(FM_NVRTC(nvrtcGetPTXSize), FM_NVRTC(nvrtcGetPTX))};
  }

 private:
  std::string fetch(decltype(nvrtcGetPTXSize)* get_size, decltype(nvrtcGetPTX)* get) const {
    size_t size = 0;
    check(get_size(program_, &size));
    std::string bytes(size, '\0');
    if (size > 0) check(get(program_, bytes.data()));
    return bytes;
  }

  decltype(nvrtcDestroyProgram)* destroy_;
  nvrtcProgram program_ = nullptr;
};

}  // namespace

bool has_gpu_compiler() {
  try {
    Nvrtc::instance();
    return true;
  } catch (const RunError&) {
    return false;
  }
}

KernelImages compile_for_gpu(const std::string& source, const Cost& cost, int architecture) {
  constexpr u64 kMostBytes = 1 << 30;
  const fs::path include = Nvrtc::instance().root() / "include";
  // Contraction must stay off for the CPU's bits. Division and square roots are exact by default.
  std::vector<std::string> options{
      architecture_option(architecture),     "--std=c++20",        "--fmad=false",
      "--device-as-default-execution-space", "--disable-warnings", "-I" + include.string(),
      "-I" + (include / "cccl").string()};
  if (cost.source && !cost.source->directory.empty())
    options.push_back("-I" + cost.source->directory.string());

  int major = 0, minor = 0;
  check(FM_NVRTC(nvrtcVersion)(&major, &minor));
  Hasher recipe;
  recipe.add(headers_hash())
      .add(source)
      .add(cost.hash)
      .add(fmt::format("{}.{} {}", major, minor, join(options, " ")));
  const fs::path cubin = cache_directory() / (recipe.hex() + ".cubin");
  const fs::path ptx = fs::path(cubin).replace_extension(".ptx");
  if (is_cached(ptx) && is_cached(cubin))
    return {read_file(cubin, "the cached kernel", kMostBytes),
            read_file(ptx, "the cached kernel", kMostBytes)};

  KernelImages images = Program(source).compile(options, cost.name);
  if (cost.jit && !cost.jit->snapshot().is_current(*cost.source))
    fail("a file that {} includes has changed since the run began", cost.name);
  images.ptx.resize(std::min(images.ptx.size(), images.ptx.find('\0')));
  write_to_cache(cubin, images.cubin);
  write_to_cache(ptx, images.ptx);
  return images;
}

}  // namespace freemessage::detail
