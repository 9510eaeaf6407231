// A tile whose chains are held in several places.
#pragma once

#include "backend/backend.hpp"

namespace freemessage::detail {

class SplitResident : public Resident {
 public:
  /// Holds the tile's chains [first, first + count).
  struct Part {
    std::unique_ptr<Resident> chains;
    size_t first, count;
  };
  /// The parts cover the request's chains, in order.
  SplitResident(std::vector<Part> parts, const Request& whole)
      : parts_(std::move(parts)), count_(whole.chains.count), fields_(whole.task.input_fields()) {}

  void start(u64 first, u64 last) override;
  void wait() override;
  void begin_fetch() override;
  void end_fetch(double* state) override { collect(&Resident::end_fetch, state); }
  void fetch(double* state) override { collect(&Resident::fetch, state); }
  std::vector<double> fetch_some(std::span<const u32> chains) override;

 protected:
  [[nodiscard]] const std::vector<Part>& parts() const { return parts_; }

 private:
  void spread(const std::vector<double>& own, double* out, size_t stride) const;
  /// The state stays as it was unless every part answers.
  void collect(void (Resident::*fetch_own)(double*), double* state);

  std::vector<Part> parts_;
  size_t count_, fields_;
};

}  // namespace freemessage::detail
