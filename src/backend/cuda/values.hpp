// A search's evaluations on one GPU, with a thread for each: of listed points, or of pairs of
// probes.
#pragma once

#include <mutex>

#include "backend/cuda/device.hpp"

namespace freemessage::detail {

class DeviceValues {
 public:
  explicit DeviceValues(Device& device) : device_(device) {}

  /// For Work::values and Work::probes.
  void execute(const Request& request);
  /// Empty if the host should do it. Several threads may ask at once.
  std::vector<float> add_up(const DirectionSum& sum);

 private:
  template <class T>
  void of_points(const Request& request);
  template <class T>
  void of_pairs(const Request& request);
  /// `both` is the request with a chain for each probe.
  template <class T>
  DeviceBuffer draw_probes(const Request& request, const Chains& both);
  /// `samples` is the request's input without the points.
  template <class T>
  void evaluate(const Request& request, Chains chains, const DeviceBuffer& points,
                std::span<const double> samples);

  Device& device_;
  std::mutex adding_;
  std::map<std::tuple<const Problem*, size_t, bool>, Kernel> kernels_;  // by precision and rank
  std::map<const Group*, DeviceBuffer> bounds_;
};

}  // namespace freemessage::detail
