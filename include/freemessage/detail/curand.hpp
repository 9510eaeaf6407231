// Random bits on the GPU, from cuRAND's public device API.
#pragma once

#include "freemessage/detail/base.hpp"

// As it stands, cuRAND's header doubles the time to compile a small kernel at run time, for parts
// that Philox does not use. These lines leave them out. Should that fail, with a later cuRAND or a
// cost that needs them, the kernel is compiled again with FM_WHOLE_CURAND.
#if defined(__CUDACC_RTC__) && !defined(FM_WHOLE_CURAND)

// The tables of XORWOW and MRG32k3a would add a megabyte to each kernel. They are only declared.
#define CURAND_XORWOW_PRECALCULATED_H_
#define CURAND_MRG32K3A_MATRICES_H_
#define PRECALC_NUM_MATRICES 32
#define PRECALC_BLOCK_SIZE 2
#define PRECALC_BLOCK_MASK 3
#define XORWOW_SEQUENCE_SPACING 67
extern __device__ unsigned precalc_xorwow_matrix[][800], precalc_xorwow_offset_matrix[][800];
extern __device__ unsigned mrg32k3aM1[][3][3], mrg32k3aM1SubSeq[][3][3], mrg32k3aM1Seq[][3][3];
extern __device__ unsigned mrg32k3aM2[][3][3], mrg32k3aM2SubSeq[][3][3], mrg32k3aM2Seq[][3][3];

// For C++03 it defines its two type traits itself, in place of including all of libcu++'s.
#include <nv/target>
#undef __cplusplus
#define __cplusplus 199711L
#include <curand_kernel.h>
#undef __cplusplus
#define __cplusplus 202002L

#else
#include <curand_kernel.h>
#endif

namespace freemessage::detail {

/// Philox4x32-10 of the counter (a, b, c, d), for b below 2^30. cuRAND counts its offset in words,
/// and (c, d) is its subsequence. The state never leaves this function, so the compiler keeps only
/// the ten rounds.
__device__ __forceinline__ uint4 curand_block(u64 seed, u32 a, u32 b, u32 c, u32 d) {
  curandStatePhilox4_32_10_t state;
  curand_init(seed, u64{d} << 32 | c, 4 * (u64{b} << 32 | a), &state);
  return curand4(&state);
}

}  // namespace freemessage::detail
