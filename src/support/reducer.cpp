#include "support/reducer.hpp"

#include "support/parallel.hpp"
#include "support/sort.hpp"

namespace freemessage::detail {
namespace {

/// With the kind known, the loop has no branch on it, and the totals stay in registers.
template <Inquiry::Kind kKind>
[[gnu::flatten]] Totals with_rows(Totals totals, Inquiry inquiry, const ChainTable& table,
                                  size_t first, size_t last) {
  inquiry.kind = kKind;
  for (size_t row = first; row < last; ++row)
    totals.add_row(inquiry, table.values + row * table.fields, table.grades[row]);
  return totals;
}

}  // namespace

void Reducer::sort(std::span<std::vector<double>> columns) {
  for (std::vector<double>& column : columns) sort_numbers(column);
}

Totaller Reducer::totaller(const ChainTable& table, int threads) {
  return [table, threads](std::span<const Inquiry> inquiries) {
    constexpr size_t kTileRows = 2048;
    constexpr size_t kCachedRows = 64;  // they stay in L1 for all the inquiries
    const size_t rows = table.grades.size(), tiles = (rows + kTileRows - 1) / kTileRows;
    std::vector<Totals> totals(tiles * inquiries.size());
    parallel_for(static_cast<int>(tiles), threads, [&](int tile) {
      const size_t end = std::min(rows, (tile + 1) * kTileRows);
      for (size_t first = tile * kTileRows; first < end; first += kCachedRows) {
        // The processor does not foresee strided reads, so this asks for the rows that come next.
        for (size_t at = (first + kCachedRows) * table.fields;
             at < std::min(end, first + 2 * kCachedRows) * table.fields; at += 8)
          __builtin_prefetch(table.values + at);
        for (size_t n = 0; n < inquiries.size(); ++n) {
          const Inquiry& inquiry = inquiries[n];
          const auto add = inquiry.kind == Inquiry::range ? with_rows<Inquiry::range>
                           : inquiry.kind == Inquiry::sum ? with_rows<Inquiry::sum>
                                                          : with_rows<Inquiry::squared_deviations>;
          Totals& own = totals[tile * inquiries.size() + n];
          own = add(own, inquiry, table, first, std::min(end, first + kCachedRows));
        }
      }
    });
    return totals;
  };
}

Reducer& host_reducer() {
  static Reducer stateless;
  return stateless;
}

}  // namespace freemessage::detail
