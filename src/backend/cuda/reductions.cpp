#include "backend/cuda/reductions.hpp"

#include <dlfcn.h>

#include "backend/cuda/toolkit.hpp"
#include "support/build.hpp"

namespace freemessage::detail {
namespace {

struct ThrustLibrary {
  const ThrustCalls* calls = nullptr;
  std::string about;  // or why there are no calls
};

ThrustLibrary open_thrust() {
  const fs::path path = find_own_library("libfreemessage_thrust.so");
  void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr && path.has_parent_path()) return {nullptr, dlerror()};
  if (library == nullptr)
    return {nullptr, fmt::format("{} was not found; a build with nvcc makes it", path.string())};
  const auto entry =
      reinterpret_cast<decltype(&freemessage_thrust)>(dlsym(library, "freemessage_thrust"));
  if (entry == nullptr || std::string_view(entry()->release) != FM_VERSION)
    return {nullptr, fmt::format("{} belongs to another release", path.string())};
  return {entry(), fmt::format("{}, in {}", entry()->about, path.string())};
}

const ThrustLibrary& thrust_library() {
  static const ThrustLibrary library = open_thrust();
  return library;
}

}  // namespace

std::string why_no_thrust() {
  return thrust_library().calls == nullptr ? thrust_library().about : "";
}

std::string describe_thrust() {
  return (why_no_thrust().empty() ? "" : "no Thrust: ") + thrust_library().about;
}

void DeviceReducer::sort(std::span<std::vector<double>> columns) {
  std::vector<u64> ends;
  u64 count = 0;
  for (std::vector<double>& column : columns) {
    std::erase_if(column, [](double value) { return std::isnan(value); });
    ends.push_back(count += column.size());
  }
  std::vector<double> all;
  constexpr size_t kCopies = 5;  // the values, and the keys and columns twice
  const bool is_sorted =
      takes(count, kCopies * count * sizeof(double)) && attempt([&] {
        for (const std::vector<double>& column : columns)
          all.insert(all.end(), column.begin(), column.end());
        const DeviceBuffer values = device_.stream.upload(all.data(), count, "sorting");
        const DeviceBuffer marks = device_.stream.upload(ends.data(), ends.size(), "sorting");
        const DeviceBuffer room = device_.context.allocate(2 * count * sizeof(u64), "sorting");
        call([&](const ThrustCalls& thrust, Handle stream) {
          return thrust.sort(items_of<double>(values), count, items_of<u64>(marks), ends.size(),
                             items_of<u64>(room), stream);
        });
        device_.stream.download(all.data(), values, count);
      });
  if (!is_sorted) return Reducer::sort(columns);
  for (size_t n = 0; n < columns.size(); ++n)
    std::copy_n(all.data() + ends[n] - columns[n].size(), columns[n].size(), columns[n].begin());
}

Totaller DeviceReducer::totaller(const ChainTable& table, int threads) {
  const size_t rows = table.grades.size(), fields = table.fields;
  Totaller on_host = Reducer::totaller(table, threads);
  std::shared_ptr<void> values, grades;
  const bool is_there = takes(rows, rows * fields * sizeof(double)) && attempt([&] {
                          values = device_.stream.upload(table.values, rows * fields, "results");
                          grades = device_.stream.upload(table.grades.data(), rows, "results");
                        });
  if (!is_there) return on_host;
  return [=, this](std::span<const Inquiry> inquiries) {
    std::vector<Totals> totals((rows + kTotalsTile - 1) / kTotalsTile * inquiries.size());
    const bool is_done = attempt([&] {
      const DeviceBuffer asked =
          device_.stream.upload(inquiries.data(), inquiries.size(), "totals");
      const DeviceBuffer output =
          device_.context.allocate(totals.size() * sizeof(Totals), "totals");
      call([&](const ThrustCalls& thrust, Handle stream) {
        return thrust.total(
            static_cast<double*>(values.get()), static_cast<unsigned char*>(grades.get()), rows,
            fields, items_of<Inquiry>(asked), inquiries.size(), items_of<Totals>(output), stream);
      });
      device_.stream.download(totals.data(), output, totals.size());
    });
    return is_done ? totals : on_host(inquiries);
  };
}

bool DeviceReducer::takes(size_t chains, size_t bytes) {
  size_t free = 0;
  return chains >= kManyChains && why_no_thrust().empty() &&
         attempt([&] { free = device_.free_memory(); }) && 2 * bytes <= free;
}

bool DeviceReducer::attempt(const std::function<void()>& work) {
  try {
    if (!has_failed_) work();
  } catch (const RunError& error) {
    has_failed_ = true;
    device_.hand_over("sorting and totalling the results", error.what());
  }
  return !has_failed_;
}

void DeviceReducer::call(const std::function<const char*(const ThrustCalls&, Handle)>& function) {
  const char* failure = nullptr;
  check_cuda(device_.context.within([&] {
    failure = function(*thrust_library().calls, device_.stream.handle());
    return 0;
  }),
             "starting Thrust");
  if (failure != nullptr) fail("Thrust failed: {}", failure);
}

}  // namespace freemessage::detail
