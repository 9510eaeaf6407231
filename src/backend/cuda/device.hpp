// What all the work on one GPU shares: its context, the data, and the loaded kernels.
#pragma once

#include "backend/cuda.hpp"
#include "backend/cuda/runtime.hpp"

namespace freemessage::detail {

class Device {
 public:
  Device(Gpu described, std::function<void(const std::string&)> note)
      : gpu(std::move(described)), context(gpu.index), stream(context), note_(std::move(note)) {}

  const Gpu gpu;
  const Context context;
  Stream stream;  // for work that the host waits for

  /// The rows on the device. They go there once.
  template <class T>
  Table<T> table(const Rows& rows) {
    const Table<T> table = rows.table<T>();
    if (rows.stored() == 0) return table;
    DeviceBuffer& copy = tables_[table.values];
    if (!copy) copy = stream.upload(table.values, rows.stored(), "the data");
    return rows.table<T>(items_of<T>(copy));
  }

  /// `role` names it in `modules()`.
  const Module& compiled(const std::string& source, const Cost& cost, const std::string& role);
  /// The kernel of one of our own headers. Its function is null on a machine without NVRTC, which
  /// a cost that was compiled ahead of time does not need. It is null too, after one note, once
  /// such a header has failed to compile: the host gives the same bits, and the run is not lost.
  Kernel tool(const std::string& name);
  /// A line on each kernel that has been loaded.
  [[nodiscard]] const std::vector<std::string>& modules() const { return loaded_; }

 private:
  std::map<const void*, DeviceBuffer> tables_;  // by the host's copy
  std::map<std::string, Module> modules_;       // by source
  std::vector<std::string> loaded_;
  std::function<void(const std::string&)> note_;
  bool tools_compile_ = true;
};

/// A request's lists of chains and settings on the device.
struct DeviceChains {
  DeviceBuffer config, replicate, settings;
  Chains chains;  // whose input and output are the owner's to set

  DeviceChains(Stream& stream, const Request& request);
};

}  // namespace freemessage::detail
