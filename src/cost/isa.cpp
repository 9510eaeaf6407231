#include "cost/isa.hpp"

#include <mutex>

#include "cost/jit.hpp"
#include "freemessage/batch_cost.hpp"
#include "support/build.hpp"
#include "support/text.hpp"

namespace freemessage {
namespace detail {

extern const CpuEngine engine_scalar, engine_avx2, engine_avx512, engine_neon;

const CpuEngine& Isa::engine() const {
  if (built != nullptr) return *built;
  static std::mutex mutex;
  static std::map<std::string, const CpuEngine*> compiled;
  const std::lock_guard lock(mutex);
  if (compiled[name] == nullptr) compiled[name] = compile_engine(*this);
  return *compiled[name];
}

const std::vector<Isa>& known_isas() {
  static const std::vector<Isa> isas = [] {
    std::vector<Isa> list;
#if defined(__x86_64__)
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
                        __builtin_cpu_supports("avx512bw");
    list.push_back({"avx512", 16, FM_BUILT_AVX512, FM_FLAGS_AVX512, avx512});
    list.push_back({"avx2", 8, FM_BUILT_AVX2, FM_FLAGS_AVX2, avx2});
#elif defined(__aarch64__)
    list.push_back({"neon", 4, FM_BUILT_NEON, "", true});
#endif
    list.push_back({"scalar", 1, FM_BUILT_SCALAR, FM_FLAGS_SCALAR, true});
    return list;
  }();
  return isas;
}

const Isa& select_isa(const std::string& name) {
  if (!contains(split("auto scalar avx2 avx512 neon", ' '), name))
    reject("the instruction set must be auto, scalar, avx2, avx512 or neon, but is \"{}\"", name);
  std::vector<std::string> supported;
  for (const Isa& isa : known_isas()) {
    if (isa.supported && (name == "auto" || name == isa.name)) return isa;
    if (isa.supported) supported.push_back(isa.name);
  }
  fail("this processor cannot run {}; it has {}", name, abridge(supported));
}

const Isa& isa_of_width(int width) {
  for (const Isa& isa : known_isas()) {
    if (isa.width == width) return select_isa(isa.name);
  }
  fail("this build has no kernels with {} lanes", width);
}

namespace {

void draw(Distribution distribution, std::span<const std::uint64_t> seeds, u32 call,
          std::span<double> out) {
  if (out.empty()) return;
  if (seeds.empty() || out.size() % seeds.size() != 0 ||
      out.size() / seeds.size() > (1U << kBlockBits)) {
    reject("cannot share {} draws equally among {} seeds", out.size(), seeds.size());
  }
  const std::vector<u64> copy(seeds.begin(),
                              seeds.end());  // u64 and uint64_t may be distinct types
  select_isa("auto").engine().draw_seeded(distribution, copy.data(), copy.size(), call,
                                          static_cast<int>(out.size() / seeds.size()), out.data());
}

}  // namespace
}  // namespace detail

void draw_normals(std::span<const std::uint64_t> seeds, std::uint32_t call, std::span<double> out) {
  detail::draw(detail::Distribution::normal, seeds, call, out);
}

void draw_uniforms(std::span<const std::uint64_t> seeds, std::uint32_t call,
                   std::span<double> out) {
  detail::draw(detail::Distribution::uniform, seeds, call, out);
}

}  // namespace freemessage
