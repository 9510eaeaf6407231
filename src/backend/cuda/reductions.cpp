#include "backend/cuda/reductions.hpp"

namespace freemessage::detail {
namespace {

/// Its function is null unless the work is worth the trip, and twice its bytes are free.
Kernel tool_for(Device& device, const std::string& name, size_t chains, size_t bytes) {
  const bool suits = chains >= kManyChains && 2 * bytes <= device.context.free_memory();
  return suits ? device.tool(name) : Kernel{};
}

}  // namespace

bool sort_on_device(Device& device, std::vector<double>& values) {
  const size_t count = values.size();
  const Kernel kernel = tool_for(device, "sort", count, 2 * count * sizeof(double));
  if (kernel.function == nullptr) return false;
  DeviceBuffer from = device.stream.upload(values.data(), count, "sorting");
  DeviceBuffer to = device.context.allocate(count * sizeof(double), "sorting");
  for (u64 run = 0; run < count; run = std::max<u64>(2 * run, kSortTile)) {
    const size_t per_block = run == 0 ? kSortTile : kSortThreads;
    SortLaunch argument{items_of<double>(from), items_of<double>(to), count, run};
    device.stream.launch(kernel, (count + per_block - 1) / per_block, kSortThreads, &argument);
    std::swap(from, to);
  }
  device.stream.download(values.data(), from, count);
  return true;
}

Totaller totaller_on_device(Device& device, const ChainTable& table) {
  const size_t rows = table.grades.size(), fields = table.fields;
  const Kernel kernel = tool_for(device, "totals", rows, rows * fields * sizeof(double));
  if (kernel.function == nullptr) return {};
  const std::shared_ptr<void> values = device.stream.upload(table.values, rows * fields, "results");
  const std::shared_ptr<void> grades = device.stream.upload(table.grades.data(), rows, "results");
  return [=, &device](std::span<const Inquiry> inquiries) {
    std::vector<Totals> totals((rows + kTotalsTile - 1) / kTotalsTile * inquiries.size());
    const DeviceBuffer asked = device.stream.upload(inquiries.data(), inquiries.size(), "totals");
    const DeviceBuffer output = device.context.allocate(totals.size() * sizeof(Totals), "totals");
    TotalsLaunch argument{static_cast<double*>(values.get()),
                          static_cast<unsigned char*>(grades.get()),
                          items_of<Inquiry>(asked),
                          items_of<Totals>(output),
                          rows,
                          fields,
                          inquiries.size()};
    device.stream.launch(kernel, totals.size(), kTotalsThreads, &argument);
    device.stream.download(totals.data(), output, totals.size());
    return totals;
  };
}

}  // namespace freemessage::detail
