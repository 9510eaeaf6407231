#include "support/reducer.hpp"

#include "support/parallel.hpp"
#include "support/sort.hpp"

namespace freemessage::detail {

void Reducer::sort(std::vector<double>& values) { sort_numbers(values); }

Totaller Reducer::totaller(const ChainTable& table, int threads) {
  return [table, threads](std::span<const Inquiry> inquiries) {
    constexpr size_t kTileRows = 512;  // they stay in the cache for all the inquiries
    const size_t rows = table.grades.size(), tiles = (rows + kTileRows - 1) / kTileRows;
    std::vector<Totals> totals(tiles * inquiries.size());
    parallel_for(static_cast<int>(tiles), threads, [&](int tile) {
      const size_t first = tile * kTileRows, last = std::min(rows, first + kTileRows);
      for (size_t n = 0; n < inquiries.size(); ++n) {
        Totals own;
        for (size_t row = first; row < last; ++row)
          own.add_row(inquiries[n], table.values + row * table.fields, table.grades[row]);
        totals[tile * inquiries.size() + n] = own;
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
