// What all the work on one GPU shares: its context, the data, and the loaded kernels.
#pragma once

#include "backend/cuda.hpp"
#include "backend/cuda/runtime.hpp"

namespace freemessage::detail {

class Device {
 public:
  Device(Gpu described, std::function<void(const std::string&)> note);

  const Gpu gpu;
  const Context context;
  Stream stream;  // for work that the host waits for

  /// Less what kGpuMemoryVariable keeps from us.
  [[nodiscard]] size_t free_memory() const;

  /// The rows on the device. They go there once.
  template <class T>
  Table<T> table(const Rows& rows) {
    const Table<T> table = rows.table<T>();
    if (rows.stored() == 0) return table;
    DeviceBuffer& copy = tables_[table.values];
    if (!copy) copy = stream.upload(table.values, rows.stored(), "the data");
    return rows.table<T>(items_of<T>(copy));
  }

  /// These two reserve the kernel's local memory. `role` names it in `modules()`.
  const Module& compiled(const std::string& source, const Cost& cost, const std::string& role);
  Kernel precompiled(const void* function, const Cost& cost);
  /// The kernel of one of our own headers. Its function is null on a machine without NVRTC, which
  /// a cost that was compiled ahead of time does not need. It is null too, after one note, once
  /// such a header has failed to compile: the host gives the same bits, and the run is not lost.
  Kernel tool(const std::string& name);
  /// Notes that the host does this work, and why.
  void hand_over(std::string_view work, std::string_view why) const;
  /// A line on each kernel that has been loaded.
  [[nodiscard]] const std::vector<std::string>& modules() const { return loaded_; }

 private:
  void reserve_local_memory(size_t bytes, const Cost& cost);

  std::map<const void*, DeviceBuffer> tables_;  // by the host's copy
  std::map<std::string, Module> modules_;       // by source
  std::vector<std::string> loaded_;
  std::function<void(const std::string&)> note_;
  bool tools_compile_ = true;
  size_t withheld_ = 0;  // bytes
};

/// A request's lists of chains and settings on the device.
struct DeviceChains {
  DeviceBuffer config, replicate, settings;
  Chains chains;  // whose input and output are the owner's to set

  DeviceChains(Stream& stream, const Request& request);
};

}  // namespace freemessage::detail
