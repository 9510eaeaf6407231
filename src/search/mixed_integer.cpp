// With integer variables, `auto` is three searches in turn: the stages on the rounded cost, the
// search among integer points, and the stages again for any continuous variables.
#include "search/auto.hpp"
#include "search/integer_search.hpp"
#include "search/lattice.hpp"
#include "search/succession.hpp"

namespace freemessage::detail::search {
namespace {

/// Of the budget, when the first two parts end. The first has the way to go, and so gets most.
constexpr double kEnds[] = {0.7, 1}, kEndsIfMixed[] = {0.6, 0.8};
constexpr u64 kFewestCallsForAnInteger = 20;

class MixedInteger final : public Search {
 public:
  MixedInteger(const Problem& problem, std::string only)
      : problem_(problem), only_(std::move(only)), start_(problem.start) {
    open_part();
    go_on();
  }

  [[nodiscard]] Batch ask() const override { return next_; }

  void tell(const Batch& batch) override {
    parts_.count(batch);
    search_->tell(batch);
    go_on();
  }

  [[nodiscard]] Vector answer() const override {
    return Lattice(problem_.region).rounded(search_->answer());
  }

  [[nodiscard]] Report report() const override {
    Report report = earlier_;
    const Report own = search_->report();
    if (part_ == kRefit) report.multipliers = own.multipliers;
    // The relaxed search need not have converged, if no neighbour is better.
    report.converged = own.converged == true || (part_ == kIntegers && report.converged == true);
    if (part_ == kRefit) report.converged = own.converged == true && earlier_.converged == true;
    for (const auto& [name, value] : own.findings)
      report.findings[name] += name == "flat" ? 0 : value;
    if (part_ == kIntegers)
      report.findings["integer-search"] = static_cast<double>(parts_.spent_by_part());
    return report;
  }

  void state(Archive& archive) override {
    archive("part", part_);
    archive("start", start_);
    parts_.state(archive);
    archive("next", next_);
    archive("earlier", earlier_);
    if (archive.is_restoring()) open_part();
    archive("search", *search_);
  }

 private:
  enum Part : int { kRelaxed, kIntegers, kRefit };

  [[nodiscard]] bool is_mixed() const { return problem_.region.integers().size() < start_.size(); }

  void open_part() {
    search_.reset();
    // The integer search is of no use unless it can try every move a few times.
    const bool is_short =
        problem_.budget < kFewestCallsForAnInteger * problem_.region.integers().size();
    const double end = part_ == kRefit || is_short ? 1 : (is_mixed() ? kEndsIfMixed : kEnds)[part_];
    Problem& own =
        parts_.pose(problem_, start_, static_cast<u64>(end * static_cast<double>(problem_.budget)));
    if (part_ == kRefit) own.region = problem_.region.with_integers_of(start_);
    search_ = part_ == kIntegers ? make_integer_search(own, earlier_, problem_.start)
                                 : make_staged(own, only_);
  }

  void go_on() {
    while ((next_ = search_->ask()).points.empty() && part_ < (is_mixed() ? kRefit : kIntegers)) {
      earlier_ = part_ == kRelaxed ? search_->report() : report();
      start_ = search_->answer();
      parts_.turn();
      part_ = static_cast<Part>(part_ + 1);
      open_part();
    }
  }

  const Problem& problem_;
  std::string only_;
  Part part_ = kRelaxed;
  Vector start_;  // of this part
  Batch next_;
  Report earlier_;  // of the parts before
  Succession parts_;
  std::unique_ptr<Search> search_;
};

}  // namespace

std::unique_ptr<Search> make_auto(const Problem& problem, const std::string& only) {
  if (auto tuning = only.empty() ? make_tuning(problem) : nullptr) return tuning;
  if (problem.region.integers().empty())
    return only.empty() ? make_continuous_auto(problem) : make_staged(problem, only);
  return std::make_unique<MixedInteger>(problem, only);
}

}  // namespace freemessage::detail::search
