#include "output/points.hpp"

#include <ostream>

#include "support/text.hpp"

namespace freemessage::detail {
namespace {

size_t longest_point(const Manifest& manifest) {
  return std::ranges::max(manifest.problems, {}, &ProblemManifest::dimension).dimension();
}

}  // namespace

bool has_point_files(const Manifest& manifest) {
  constexpr size_t kMostForASpreadsheet = 1000;
  return longest_point(manifest) > kMostForASpreadsheet;
}

void write_points_npy(std::ostream& out, const RunRecord& run, bool averaged) {
  std::vector<std::span<const double>> rows;
  for (size_t config = 0; config < run.manifest.configs.size(); ++config) {
    for (u64 replicate = 0; replicate < run.manifest.configs[config].replicates; ++replicate) {
      if (std::isnan(run.ledger.record(config, replicate)[kStatus])) continue;  // in another shard
      rows.push_back(averaged ? run.ledger.xavg(config, replicate)
                              : run.ledger.x(config, replicate));
    }
  }
  // Version 1.0 of the format, with a header of 118 bytes, so that the numbers begin at 128.
  const size_t columns = longest_point(run.manifest);
  out << std::string_view("\x93NUMPY\x01\x00\x76\x00", 10)
      << fmt::format("{:117}\n",
                     fmt::format("{{'descr': '<f8', 'fortran_order': False, 'shape': ({}, {})}}",
                                 rows.size(), columns));
  for (const std::span<const double> row : rows) {
    const std::vector<double> rest(columns - row.size(), kNaN);
    for (const std::span<const double> part : {row, std::span(rest)})
      out.write(reinterpret_cast<const char*>(part.data()),
                static_cast<std::streamsize>(part.size_bytes()));
  }
}

}  // namespace freemessage::detail
