// The few operations that each instruction set spells its own way. All are exact or correctly
// rounded, so every back end gets the same bits. min and max return b when either is NaN.
#pragma once

#include "freemessage/detail/base.hpp"

#if FM_WIDTH >= 8
#include <immintrin.h>
#elif FM_WIDTH == 4
#include <arm_neon.h>
#endif

#ifdef __CUDA_ARCH__
#define FM_LIBM(name) ::name
#else
#define FM_LIBM(name) __builtin_##name
#endif

namespace freemessage::detail::native {

/// The register type that holds W lanes of T. An 8-byte T takes two registers.
template <class T, int W>
struct Register {
#if FM_WIDTH > 1
  typedef T Type __attribute__((vector_size(4 * W)));  // NOLINT(modernize-use-using): g++ needs it
#endif
  static constexpr int kParts = sizeof(T) / 4;
};
template <class T>
struct Register<T, 1> {
  using Type = T;
  static constexpr int kParts = 1;
};

template <class R>
FM_DEVICE R min(R a, R b) {
  return a < b ? a : b;
}
template <class R>
FM_DEVICE R max(R a, R b) {
  return a > b ? a : b;
}

FM_DEVICE float fma(float a, float b, float c) { return FM_LIBM(fmaf)(a, b, c); }
FM_DEVICE double fma(double a, double b, double c) { return FM_LIBM(fma)(a, b, c); }
FM_DEVICE float sqrt(float a) { return FM_LIBM(sqrtf)(a); }
FM_DEVICE double sqrt(double a) { return FM_LIBM(sqrt)(a); }
FM_DEVICE float floor(float a) { return FM_LIBM(floorf)(a); }
FM_DEVICE double floor(double a) { return FM_LIBM(floor)(a); }
FM_DEVICE bool any(bool mask) { return mask; }
FM_DEVICE float from_unsigned(u32 a) { return static_cast<float>(a); }
FM_DEVICE float from_signed(u32 a) { return static_cast<float>(static_cast<int>(a)); }
FM_DEVICE void widen(float a, double* out) { *out = a; }

#if FM_WIDTH > 1
using Floats = Register<float, FM_WIDTH>::Type;
using Doubles = Register<double, FM_WIDTH>::Type;
using Words = Register<u32, FM_WIDTH>::Type;
using Longs = Register<u64, FM_WIDTH>::Type;

FM_DEVICE Floats from_unsigned(Words a) { return __builtin_convertvector(a, Floats); }
FM_DEVICE Floats from_signed(Words a) {
  return __builtin_convertvector(bit_cast<Register<int, FM_WIDTH>::Type>(a), Floats);
}
#endif

// multiply_low gives the 64-bit product of each lane's low half. high_half moves the high half
// down and may leave anything above it. low_halves and high_halves interleave those of two
// registers. `crossed` swaps the middle two of every four words.
#if FM_WIDTH == 16
FM_DEVICE Floats min(Floats a, Floats b) { return _mm512_maskz_min_ps(0xFFFF, a, b); }
FM_DEVICE Doubles min(Doubles a, Doubles b) { return _mm512_maskz_min_pd(0xFF, a, b); }
FM_DEVICE Floats max(Floats a, Floats b) { return _mm512_maskz_max_ps(0xFFFF, a, b); }
FM_DEVICE Doubles max(Doubles a, Doubles b) { return _mm512_maskz_max_pd(0xFF, a, b); }
FM_DEVICE Floats fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
FM_DEVICE Doubles fma(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }
// The all-ones masked forms compile to the plain instructions. The unmasked intrinsics make
// g++ 12 warn about its own header's undefined register.
FM_DEVICE Floats sqrt(Floats a) { return _mm512_maskz_sqrt_ps(0xFFFF, a); }
FM_DEVICE Doubles sqrt(Doubles a) { return _mm512_maskz_sqrt_pd(0xFF, a); }
FM_DEVICE Floats floor(Floats a) { return _mm512_floor_ps(a); }
FM_DEVICE Doubles floor(Doubles a) { return _mm512_floor_pd(a); }
template <class Mask>
FM_DEVICE bool any(Mask mask) {
  return _mm512_movepi32_mask(bit_cast<__m512i>(mask)) != 0;
}
FM_DEVICE void widen(Floats a, Doubles* out) {
  // Converting from memory spares the shuffle port three operations.
  asm("" : "+m"(a));
  const auto* halves = reinterpret_cast<const __m256*>(&a);
  out[0] = _mm512_maskz_cvtps_pd(0xFF, halves[0]);
  out[1] = _mm512_maskz_cvtps_pd(0xFF, halves[1]);
}
FM_DEVICE Longs multiply_low(Longs a, u32 m) {
  return bit_cast<Longs>(
      _mm512_maskz_mul_epu32(0xFF, bit_cast<__m512i>(a), _mm512_set1_epi32(static_cast<int>(m))));
}
FM_DEVICE Longs high_half(Longs a) {
  return bit_cast<Longs>(_mm512_maskz_shuffle_epi32(0xFFFF, bit_cast<__m512i>(a), _MM_PERM_CDAB));
}
FM_DEVICE Words low_halves(Longs even, Longs odd) {
  return bit_cast<Words>(_mm512_mask_shuffle_epi32(bit_cast<__m512i>(even), 0xAAAA,
                                                   bit_cast<__m512i>(odd), _MM_PERM_CDAB));
}
FM_DEVICE Words high_halves(Longs even, Longs odd) {
  return bit_cast<Words>(_mm512_mask_shuffle_epi32(bit_cast<__m512i>(odd), 0x5555,
                                                   bit_cast<__m512i>(even), _MM_PERM_CDAB));
}
#elif FM_WIDTH == 8
FM_DEVICE Floats min(Floats a, Floats b) { return _mm256_min_ps(a, b); }
FM_DEVICE Doubles min(Doubles a, Doubles b) { return _mm256_min_pd(a, b); }
FM_DEVICE Floats max(Floats a, Floats b) { return _mm256_max_ps(a, b); }
FM_DEVICE Doubles max(Doubles a, Doubles b) { return _mm256_max_pd(a, b); }
FM_DEVICE Floats fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
FM_DEVICE Doubles fma(Doubles a, Doubles b, Doubles c) { return _mm256_fmadd_pd(a, b, c); }
FM_DEVICE Floats sqrt(Floats a) { return _mm256_sqrt_ps(a); }
FM_DEVICE Doubles sqrt(Doubles a) { return _mm256_sqrt_pd(a); }
FM_DEVICE Floats floor(Floats a) { return _mm256_floor_ps(a); }
FM_DEVICE Doubles floor(Doubles a) { return _mm256_floor_pd(a); }
template <class Mask>
FM_DEVICE bool any(Mask mask) {
  return _mm256_movemask_ps(bit_cast<__m256>(mask)) != 0;
}
FM_DEVICE void widen(Floats a, Doubles* out) {
  out[0] = _mm256_cvtps_pd(_mm256_castps256_ps128(a));
  out[1] = _mm256_cvtps_pd(_mm256_extractf128_ps(a, 1));
}
FM_DEVICE Longs multiply_low(Longs a, u32 m) {
  return bit_cast<Longs>(
      _mm256_mul_epu32(bit_cast<__m256i>(a), _mm256_set1_epi32(static_cast<int>(m))));
}
FM_DEVICE Words crossed(Words a) {
  return bit_cast<Words>(_mm256_shuffle_epi32(bit_cast<__m256i>(a), 0xD8));
}
FM_DEVICE Words crossed_low_halves(Longs even, Longs odd) {
  return bit_cast<Words>(_mm256_shuffle_ps(bit_cast<__m256>(even), bit_cast<__m256>(odd), 0x88));
}
FM_DEVICE Words crossed_high_halves(Longs even, Longs odd) {
  return bit_cast<Words>(_mm256_shuffle_ps(bit_cast<__m256>(even), bit_cast<__m256>(odd), 0xDD));
}
#elif FM_WIDTH == 4
FM_DEVICE Floats fma(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
FM_DEVICE Doubles fma(Doubles a, Doubles b, Doubles c) { return vfmaq_f64(c, a, b); }
FM_DEVICE Floats sqrt(Floats a) { return vsqrtq_f32(a); }
FM_DEVICE Doubles sqrt(Doubles a) { return vsqrtq_f64(a); }
FM_DEVICE Floats floor(Floats a) { return vrndmq_f32(a); }
FM_DEVICE Doubles floor(Doubles a) { return vrndmq_f64(a); }
template <class Mask>
FM_DEVICE bool any(Mask mask) {
  return vmaxvq_u32(bit_cast<uint32x4_t>(mask)) != 0;
}
FM_DEVICE void widen(Floats a, Doubles* out) {
  out[0] = vcvt_f64_f32(vget_low_f32(a));
  out[1] = vcvt_high_f64_f32(a);
}
FM_DEVICE Longs multiply_low(Longs a, u32 m) {
  return bit_cast<Longs>(vmull_n_u32(vmovn_u64(bit_cast<uint64x2_t>(a)), m));
}
FM_DEVICE Longs high_half(Longs a) { return a >> 32; }
FM_DEVICE Words low_halves(Longs even, Longs odd) {
  return vtrn1q_u32(bit_cast<uint32x4_t>(even), bit_cast<uint32x4_t>(odd));
}
FM_DEVICE Words high_halves(Longs even, Longs odd) {
  return vtrn2q_u32(bit_cast<uint32x4_t>(even), bit_cast<uint32x4_t>(odd));
}
#endif

}  // namespace freemessage::detail::native
