#include "plan/constants.hpp"

#include <cstring>

#include "support/hash.hpp"

namespace freemessage::detail {
namespace {

/// Little-endian doubles from base64 (RFC 4648), or nothing if the text is not that.
std::optional<std::vector<double>> decode_doubles(std::string_view text) {
  constexpr std::string_view kDigits =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::array<int, 256> value_of{};
  value_of.fill(-1);
  for (int n = 0; n < 64; ++n) value_of[static_cast<unsigned char>(kDigits[n])] = n;
  std::string bytes;
  u32 bits = 0;
  int held = 0;
  for (const char digit : text.substr(0, text.find_last_not_of('=') + 1)) {
    const int value = value_of[static_cast<unsigned char>(digit)];
    if (value < 0) return {};
    bits = bits << 6 | value;
    held += 6;
    if (held < 8) continue;
    held -= 8;
    bytes += static_cast<char>(bits >> held);
  }
  if (bytes.empty() || bytes.size() % sizeof(double) != 0) return {};
  std::vector<double> numbers(bytes.size() / sizeof(double));
  std::memcpy(numbers.data(), bytes.data(), bytes.size());
  return numbers;
}

}  // namespace

void load_constants(const ConfigView& view, size_t count, Dataset& dataset) {
  if (count == 0) return;
  const auto add = [&](std::span<const double> numbers) {
    if (numbers.size() != count)
      view.refuse("problem.constants", "has {} numbers, but the cost reads {}", numbers.size(),
                  count);
    dataset.training.append_constants(numbers);
    if (dataset.held_out.size() > 0) dataset.held_out.append_constants(numbers);
    dataset.facts.hash =
        Hasher().add(dataset.facts.hash).add_bytes(numbers.data(), numbers.size_bytes()).hex();
  };
  if (view.document().constants) return add(*view.document().constants);
  // It is not noted as read, which keeps its megabytes out of summaries and reports.
  const Json* given = view.given("problem.constants");
  if (given == nullptr) return add({});
  const std::optional<std::vector<double>> numbers = decode_doubles(given->text());
  if (!numbers) view.refuse("problem.constants", "must be doubles in base64");
  add(*numbers);
}

}  // namespace freemessage::detail
