#include "ptx/device/images.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>

#include "ptx/device/machine.hpp"

namespace ptx {
namespace {

using Bytes = std::istreambuf_iterator<char>;

/// Without the last line, which is its checksum.
std::string cache_entry(const std::filesystem::path& path) {
  std::ifstream file(path, std::ios::binary);
  const std::string all(Bytes(file), Bytes{});
  return all.substr(0, all.rfind('\n'));
}

/// An ELF file's start fixes its length, so the comparison cannot pass the end of the image.
std::string ptx_beside(const char* cubin) {
  std::error_code ignored;
  for (const auto& entry :
       std::filesystem::directory_iterator(text_setting("FREEMESSAGE_CACHE"), ignored)) {
    std::filesystem::path path = entry.path();
    if (path.extension() != ".cubin") continue;
    const std::string code = cache_entry(path);
    if (!code.empty() && std::mismatch(code.begin(), code.end(), cubin).first == code.end())
      return cache_entry(path.replace_extension(".ptx"));
  }
  throw Refusal{CUDA_ERROR_INVALID_IMAGE};
}

double number_after(const std::string& text, const std::string& label) {
  const std::size_t at = text.find(label);
  require(at != std::string::npos, CUDA_ERROR_INVALID_PTX);
  return std::strtod(text.c_str() + at + label.size(), nullptr);
}

}  // namespace

std::string ptx_of_image(const char* image) {
  const bool is_cubin = std::strncmp(image, "\177ELF", 4) == 0;
  require(text_setting("FM_PTX_PLANT") != "image",
          is_cubin ? CUDA_ERROR_INVALID_IMAGE : CUDA_ERROR_UNSUPPORTED_PTX_VERSION);
  std::string text = is_cubin ? ptx_beside(image) : image;
  const long architecture = setting("FM_PTX_ARCH", 75), driver = setting("FM_PTX_DRIVER", 13000);
  const auto target = static_cast<long>(number_after(text, ".target sm_"));
  require(target <= architecture && (!is_cubin || target / 10 == architecture / 10),
          CUDA_ERROR_NO_BINARY_FOR_GPU);
  // PTX 8.n came with CUDA 12.n, or just after, and 9.n with 13.n. Machine code needs only the
  // same major version.
  const auto version = std::lround(10 * number_after(text, ".version "));
  const long major = version / 10 + 4, minor = is_cubin ? 0 : version % 10;
  require(1000 * major + 10 * minor <= driver,
          is_cubin ? CUDA_ERROR_INVALID_IMAGE : CUDA_ERROR_UNSUPPORTED_PTX_VERSION);
  return text;
}

}  // namespace ptx
