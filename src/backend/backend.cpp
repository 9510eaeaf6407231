#include "backend/backend.hpp"

#include <future>

#include "backend/cuda.hpp"
#include "freemessage/detail/score.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

class SplitBackend final : public Backend {
 public:
  explicit SplitBackend(std::vector<std::unique_ptr<Backend>> parts) : parts_(std::move(parts)) {}

  [[nodiscard]] Json describe() const override {
    Json whole = parts_[0]->describe();
    for (size_t i = 1; i < parts_.size(); ++i) {
      const Json part = parts_[i]->describe();
      whole["description"] = display(whole["description"]) + "; " + display(part["description"]);
      for (const Json& device : part["devices"]) whole["devices"].push_back(device);
    }
    return whole;
  }

  [[nodiscard]] size_t capacity() const override { return parts_.size() * parts_[0]->capacity(); }

  void execute(const Request& request) override {
    std::vector<std::future<void>> running;
    for (size_t i = 0; i < parts_.size(); ++i) {
      running.push_back(std::async(std::launch::async, [this, &request, i] {
        Share share = Share::cut(request, i, parts_.size());
        if (share.config.empty()) return;
        parts_[i]->execute(share.request(request));
        share.give_back(request);
      }));
    }
    for (auto& part : running) part.get();
  }

  void sort(std::vector<double>& values) override { parts_[0]->sort(values); }

 private:
  std::vector<std::unique_ptr<Backend>> parts_;
};

}  // namespace

int Task::input_fields() const { return scoring ? shape.dimension : state_size(shape); }
int Task::output_fields() const {
  return scoring ? kFields<Score> + static_cast<int>(kept) : input_fields();
}

void Backend::sort(std::vector<double>& values) { sort_numbers(values); }

Share::Share(const Request& whole, size_t from, size_t to)
    : first(from),
      config(whole.chains.config + from, whole.chains.config + to),
      replicate(whole.chains.replicate + from, whole.chains.replicate + to) {
  for (int field = 0; field < whole.task.input_fields(); ++field) {
    const double* row = whole.chains.input + whole.chains.index(field, 0);
    input.insert(input.end(), row + from, row + to);
  }
}

Share Share::cut(const Request& whole, size_t part, size_t parts) {
  // Whole SIMD registers or warps go to each part, once there are enough for all.
  const auto count = static_cast<size_t>(whole.chains.count);
  const size_t grain = count >= 32 * parts ? 32 : 1;
  const auto edge = [&](size_t i) {
    return std::min(count, ((count + grain - 1) / grain * i + parts - 1) / parts * grain);
  };
  return {whole, edge(part), edge(part + 1)};
}

Request Share::request(const Request& whole) {
  output.resize(config.size() * whole.task.output_fields());
  Request part = whole;
  part.chains = {static_cast<int>(config.size()),
                 whole.chains.settings_size,
                 config.data(),
                 replicate.data(),
                 whole.chains.settings,
                 input.data(),
                 output.data()};
  return part;
}

void Share::give_back(const Request& whole) const {
  for (int field = 0; field < whole.task.output_fields(); ++field) {
    std::copy_n(output.data() + field * config.size(), config.size(),
                whole.chains.output + whole.chains.index(field, 0) + first);
  }
}

const int* stop_flag(const Options& options) {
  // The kernels read it with an atomic built-in, since they must not share std::atomic's code.
  static_assert(sizeof(std::atomic<int>) == sizeof(int) && std::atomic<int>::is_always_lock_free);
  static const std::atomic<int> never = 0;
  return reinterpret_cast<const int*>(options.stop == nullptr ? &never : options.stop);
}

std::unique_ptr<Backend> make_split_backend(std::vector<std::unique_ptr<Backend>> parts) {
  if (parts.size() == 1) return std::move(parts[0]);
  return std::make_unique<SplitBackend>(std::move(parts));
}

std::unique_ptr<Backend> make_backend(const Plan& plan, const Options& options,
                                      std::vector<std::string>& notes) {
  if (options.backend == "cuda") return make_cuda_backend(plan, options);
  const bool asks_for_gpu = !options.devices.empty() || options.kernel != "auto";
  if (options.backend == "auto" && (asks_for_gpu || !find_gpus().gpus.empty())) {
    try {
      return make_cuda_backend(plan, options);
    } catch (const Error& error) {
      notes.push_back(fmt::format("warning: not using the GPU: {}", error.what()));
    }
  } else if (asks_for_gpu) {
    notes.emplace_back("warning: the choice of devices and kernel has no effect on the CPU");
  }
  return make_cpu_backend(options);
}

}  // namespace freemessage::detail
