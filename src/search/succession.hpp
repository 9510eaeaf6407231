// The accounts of a search that runs other searches in turn, each on calls and samples of its own.
#pragma once

#include "search/search.hpp"

namespace freemessage::detail::search {

class Succession {
 public:
  void count(const Batch& batch) {
    spent_ += batch.evaluations();
    drawn_ = std::max(drawn_, batch.first_sample + batch.samples);
  }
  /// A new part begins here.
  void turn() { began_at_ = spent_, first_sample_ = drawn_; }

  [[nodiscard]] u64 spent() const { return spent_; }
  [[nodiscard]] u64 spent_by_part() const { return spent_ - began_at_; }
  /// The first sample that no batch has had.
  [[nodiscard]] u64 fresh_sample() const { return drawn_; }

  /// The present part's problem, which ends once `end` calls are spent in all. It replaces the last
  /// part's, whose search must be gone.
  Problem& pose(const Problem& whole, const Vector& start, u64 end) {
    part_.emplace(whole);
    part_->start = start;
    part_->first_sample = first_sample_;
    part_->budget = std::max(end, began_at_) - began_at_;
    return *part_;
  }

  void state(Archive& archive) {
    archive("spent", spent_), archive("began_at", began_at_);
    archive("drawn", drawn_), archive("first_sample", first_sample_);
  }

 private:
  u64 spent_ = 0, began_at_ = 0, drawn_ = 0, first_sample_ = 0;
  std::optional<Problem> part_;
};

}  // namespace freemessage::detail::search
