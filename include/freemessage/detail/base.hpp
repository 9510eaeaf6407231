// Macros and types that the mathematics needs under g++, nvcc and NVRTC alike.
// NVRTC has no standard library, so nothing under detail/ may include one.
#pragma once

// FM_KERNEL marks where a CPU's machine code is cut into functions: all that such a function calls
// is inlined, up to the next one. FM_DEVICE is not `always_inline`, at which g++ stops flattening.
#ifdef FM_SANITIZED  // instrumenting functions of that size takes the compiler far too long
#define FM_KERNEL __attribute__((noinline))
#else
#define FM_KERNEL __attribute__((noinline, flatten))
#endif
#ifdef __CUDACC__  // __forceinline__ gives the same kernels, but takes three times as long to
                   // compile
#define FM_DEVICE __host__ __device__ inline
#ifdef __CUDACC_RTC__  // such a kernel has only the code that its study runs
#define FM_OUT_OF_LINE FM_DEVICE
#else
#define FM_OUT_OF_LINE __host__ __device__ __noinline__
#endif
#elif defined(__clang__) && !defined(FM_SANITIZED)  // its `flatten` goes one level deep
#define FM_DEVICE inline __attribute__((always_inline))
#define FM_OUT_OF_LINE FM_KERNEL
#else
#define FM_DEVICE inline
#define FM_OUT_OF_LINE FM_KERNEL
#endif

#if defined(__CUDA_ARCH__)
#define FM_UNROLL _Pragma("unroll")
#elif defined(__CUDACC__)
#define FM_UNROLL
#else
#define FM_UNROLL _Pragma("GCC unroll 16")
#endif

// Before a loop whose length is known only at run time. A GPU kernel that is compiled ahead of time
// has hundreds of them, for every method, and would take minutes longer with each one unrolled.
#if defined(__CUDA_ARCH__) && !defined(__CUDACC_RTC__)
#define FM_LOOP _Pragma("unroll 1")
#else
#define FM_LOOP
#endif

// Chains in one SIMD register of this translation unit. Every template that holds SIMD code has
// the width in its name, so the linker cannot hand one instruction set's code to another.
#if defined(__CUDACC__) || defined(FM_FORCE_SCALAR)
#define FM_WIDTH 1
#elif defined(__AVX512F__) && defined(__AVX512DQ__)
#define FM_WIDTH 16
#elif defined(__AVX2__) && defined(__FMA__)
#define FM_WIDTH 8
#elif defined(__aarch64__)
#define FM_WIDTH 4
#else
#define FM_WIDTH 1
#endif

namespace freemessage::detail {

using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

template <class A, class B>
inline constexpr bool kSame = false;
template <class A>
inline constexpr bool kSame<A, A> = true;

/// A built-in number, as opposed to lanes or a dual number.
template <class T>
concept Plain = !__is_class(T) && requires(T value) {
  value * 1.0;
};

template <class To, class From>
FM_DEVICE To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
#ifdef __CUDA_ARCH__
  memcpy(&to, &from, sizeof to);
#else
  __builtin_memcpy(static_cast<void*>(&to), &from, sizeof to);
#endif
  return to;
}

FM_DEVICE constexpr int divide_up(int a, int b) { return (a + b - 1) / b; }

/// An array whose size is known at compile time, so that it can live in registers.
template <class T, int N>
struct Array {
  T items[N + (N == 0 ? 1 : 0)];  // C++ has no empty arrays
  FM_DEVICE T& operator[](int i) { return items[i]; }
  FM_DEVICE const T& operator[](int i) const { return items[i]; }
};

}  // namespace freemessage::detail

namespace fm = freemessage;
