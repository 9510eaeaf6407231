// The work of the statistics that grows with the number of chains. The host does it here, and a
// GPU may take it over. Both give the same bits.
#pragma once

#include "freemessage/detail/totals.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

/// From this many chains on, threads or a trip to a device repay themselves.
constexpr size_t kManyChains = 4096;

/// Numbers as [chain][field], and a grade for each chain.
struct ChainTable {
  const double* values;
  size_t fields;
  std::span<const unsigned char> grades;
};

/// Answers inquiries about one table, in one pass. Each tile of rows gives totals of its own, as
/// [tile][inquiry].
using Totaller = std::function<std::vector<Totals>(std::span<const Inquiry>)>;

class Reducer {
 public:
  Reducer() = default;
  Reducer(const Reducer&) = delete;
  Reducer& operator=(const Reducer&) = delete;
  virtual ~Reducer() = default;

  /// Removes the NaNs of each column and sorts the rest.
  virtual void sort(std::span<std::vector<double>> columns);
  /// The table's numbers must outlive the result. `threads` are for the host.
  virtual Totaller totaller(const ChainTable& table, int threads);
};

/// The one that needs no back end.
Reducer& host_reducer();

}  // namespace freemessage::detail
