// The limits that docs/study.md states.
#pragma once

#include <string_view>

#include "freemessage/detail/base.hpp"

namespace freemessage::detail {

namespace limits {
constexpr int kDimension = 1 << 24;  // a traced cost holds indices in f32
/// A point with more coordinates is *large*: they have no names, columns or statistics of their
/// own.
constexpr int kNamedCoordinates = 100'000;
constexpr int kColumns = 200'000;
constexpr u64 kRows = 2'000'000'000;
constexpr u64 kChains = 1'000'000'000;
constexpr u64 kConfigurations = 100'000;
constexpr u64 kSteps = 100'000'000'000;  // the counter holds 2^37
constexpr int kMinibatch = 1 << 24;      // the counter's slot
constexpr int kDraws = 1 << 22;          // of each kind, in one evaluation of a generic cost
constexpr u64 kTraceValues = 50'000'000;
constexpr int kNesting = 32;
constexpr u64 kTextBytes = 16 << 20;  // a study, a cost's source, or a line of data
// A compressed file may expand to the larger of these bytes and this multiple of its size.
constexpr u64 kExpandedBytes = 256'000'000, kExpansion = 100;
}  // namespace limits

/// Bytes that this process may use: the least of the machine's memory and its own limits.
double memory_limit();

/// Throws InputError if `what` needs more than the memory limit.
void require_memory(double bytes, std::string_view what, std::string_view remedy);

}  // namespace freemessage::detail
