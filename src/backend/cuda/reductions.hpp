// A Reducer's work on a GPU, by the Thrust library. The host does it, with the same numbers, if
// there are few chains, if they do not fit, or if the library is missing or fails.
#pragma once

#include "backend/cuda/device.hpp"
#include "freemessage/kernels/thrust/interface.hpp"

namespace freemessage::detail {

class DeviceReducer final : public Reducer {
 public:
  explicit DeviceReducer(Device& device) : device_(device) {}

  void sort(std::span<std::vector<double>> columns) override;
  /// The table crosses the bus once, for all passes.
  Totaller totaller(const ChainTable& table, int threads) override;

 private:
  bool takes(size_t chains, size_t bytes);
  /// Whether `work` succeeded. The run is over by now, so a failure must not lose its results.
  bool attempt(const std::function<void()>& work);
  void call(const std::function<const char*(const ThrustCalls&, Handle stream)>& function);

  Device& device_;
  bool has_failed_ = false;
};

}  // namespace freemessage::detail
