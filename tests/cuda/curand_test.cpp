// Our random numbers against NVIDIA's own header, compiled for the host.
#include <cuda_runtime.h>

#define QUALIFIERS static inline
#include <curand_kernel.h>

#include <random>

#include "freemessage/detail/random.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

TEST(Curand, GivesOurBitsAndWithin1e5OurNormals) {
  std::mt19937_64 engine(10);
  for (int i = 0; i < 50'000; ++i) {
    const detail::u64 seed = engine();
    const detail::u64 subsequence = engine();
    const detail::u64 block = engine() >> 2;
    const detail::Address<1> at{static_cast<unsigned>(block), static_cast<unsigned>(subsequence),
                                subsequence >> 32};
    const auto ours = random_block(detail::Key(seed), at, static_cast<unsigned>(block >> 32));
    detail::Lanes<float, 1> normals[4];
    detail::store_normals<float>(ours, normals, 0);

    curandStatePhilox4_32_10_t state;
    curand_init(seed, subsequence, 4 * block, &state);
    curandStatePhilox4_32_10_t copy = state;
    const uint4 bits = curand4(&state);
    const float4 theirs = curand_normal4(&copy);
    ASSERT_THAT((std::array{bits.x, bits.y, bits.z, bits.w}),
                ElementsAre(ours.a.lane(0), ours.b.lane(0), ours.c.lane(0), ours.d.lane(0)));
    const float expected[] = {theirs.x, theirs.y, theirs.z, theirs.w};
    for (int k = 0; k < 4; ++k) ASSERT_NEAR(normals[k].lane(0), expected[k], 1e-5);
  }
}

}  // namespace
}  // namespace freemessage::test
