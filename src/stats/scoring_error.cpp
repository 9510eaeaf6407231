#include "stats/scoring_error.hpp"

#include "stats/describe.hpp"

namespace freemessage::detail {
namespace {

constexpr int kBlockCount = kStartSize - kBlocks;
using Blocks = std::array<double, kBlockCount>;

std::vector<Blocks> blocks_of(const Ledger& ledger, u32 config) {
  std::vector<Blocks> chains(ledger.found(config, kBlocks).size());
  for (int b = 0; b < kBlockCount; ++b) {
    const std::vector<double> values = ledger.found(config, kBlocks + b);
    for (size_t r = 0; r < chains.size(); ++r) chains[r][b] = values[r];
  }
  return chains;
}

/// Of the errors in a - b and in c - d.
double error_covariance(const Blocks& a, const Blocks& b, const Blocks& c, const Blocks& d) {
  double sum = 0;
  for (int k = 0; k < kBlockCount; ++k) sum += (a[k] - b[k]) * (c[k] - d[k]);
  return sum * kBlockCount / (kBlockCount - 1);
}

}  // namespace

double scoring_spread(const Ledger& ledger, u32 config) {
  const std::vector<Blocks> chains = blocks_of(ledger, config);
  std::vector<double> variances;
  for (size_t r = 0; r < chains.size(); ++r) {
    for (size_t s = 0; s < r; ++s)
      variances.push_back(error_covariance(chains[r], chains[s], chains[r], chains[s]) / 2);
  }
  return std::sqrt(moments_of(variances).mean);
}

double scoring_margin(const Manifest& manifest, const Ledger& ledger, u32 worse, u32 better) {
  if (!manifest.share_a_sample(worse, better)) {
    const auto mean = [&](u32 config, Field field) {
      return moments_of(ledger.column(config, field, manifest.configs[config].replicates)).mean;
    };
    return std::hypot(mean(worse, kBelow), mean(better, kAbove));
  }
  // What differs from one replicate to the next is in their spread already. What two replicates
  // have in common is not.
  const std::vector<Blocks> a = blocks_of(ledger, worse), b = blocks_of(ledger, better);
  const size_t count = std::min(a.size(), b.size());
  std::vector<double> covariances;
  for (size_t r = 0; r < count; ++r) {
    for (size_t s = 0; s < std::max<size_t>(r, count == 1 ? 1 : 0); ++s)
      covariances.push_back(error_covariance(a[r], b[r], a[s], b[s]));
  }
  const double variance = moments_of(covariances).mean;
  return student_critical(0.05, kBlockCount - 1) * std::sqrt(variance < 0 ? 0 : variance);
}

}  // namespace freemessage::detail
