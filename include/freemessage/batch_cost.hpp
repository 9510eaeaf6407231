#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>

namespace freemessage {

/// Points at which the solver wants a cost that lives outside it.
struct Query {
  std::span<const double> points;  ///< One point after another.
  /// One for each point. Points with the same seed must see the same noise.
  std::span<const std::uint64_t> seeds;
  int dimension = 0;
  /// The further outputs that the study's constraints name. Usually there are none.
  std::span<const std::string> outputs{};
  /// A cost that takes its points one by one calls this as soon as a point's numbers are in
  /// `costs`, so that a run that is cut off keeps them. It is null if the run keeps no record.
  const std::function<void(std::size_t point, double seconds)>* answered = nullptr;
  /// The values of `problem.parameters.NAME`, for a cost that has declared such names.
  std::span<const std::pair<std::string, double>> parameters{};
};

/// Fills `costs` point by point: each point's cost, and after it that point's `query.outputs`.
using BatchCost = std::function<void(const Query& query, std::span<double> costs)>;

/// Fills `out`, row by row, with equally many standard normals for each seed. A row depends only on
/// its seed and on `call`; use another `call` for each independent block of noise.
void draw_normals(std::span<const std::uint64_t> seeds, std::uint32_t call, std::span<double> out);

/// The same for uniforms strictly between 0 and 1.
void draw_uniforms(std::span<const std::uint64_t> seeds, std::uint32_t call, std::span<double> out);

}  // namespace freemessage
