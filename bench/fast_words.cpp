// Writes the fast generator's words for a test battery, until the reader leaves.
// Usage: freemessage_fast_words ORDER
//
// Neighbours in the output are neighbours along ORDER: `words` of one step, or the same word of
// eight `steps`, `replicates` or `seeds`.
#include <array>
#include <cstdio>
#include <string_view>

#include "freemessage/detail/fast.hpp"

int main(int argc, char** argv) {
  using namespace freemessage::detail;  // NOLINT(google-build-using-namespace)
  constexpr u32 kAbreast = 8, kWords = 2 * kSegmentBlocks;
  const std::string_view order = argc == 2 ? argv[1] : "";
  const bool in_turn = order == "words", by_step = in_turn || order == "steps";
  if (!by_step && order != "replicates" && order != "seeds") {
    std::fputs("usage: freemessage_fast_words words|steps|replicates|seeds\n", stderr);
    return 2;
  }
  std::array<u32, u64{kAbreast} * kWords> words{};
  for (u64 turn = 0;; ++turn) {
    for (u32 i = 0; i < kAbreast; ++i) {
      const Words<1> replicate = order == "replicates" ? i : 0;
      FastSegment<1> segment(segment_seed(
          Key(order == "seeds" ? i : 0),
          address(Phase::solve, by_step ? turn * kAbreast + i : turn, 0U, replicate), 0));
      for (u32 k = 0; k < kWords; ++k)
        words[in_turn ? i * kWords + k : k * kAbreast + i] = segment.next_word().lane(0);
    }
    if (std::fwrite(words.data(), sizeof words, 1, stdout) != 1) return 0;
  }
}
