// A search: a method in ordinary host C++, which asks for the costs of points and is told them. It
// knows nothing of where they are evaluated, so it runs on every kind of cost and back end.
//
// To add one, derive from Search in a file of its own, and give it a line in registry.cpp.
#pragma once

#include "search/archive.hpp"
#include "search/criterion.hpp"
#include "search/region.hpp"

namespace freemessage::detail::search {

/// All that one chain's search is given.
struct Problem {
  Region region;
  Criterion objective;
  std::vector<Criterion> constraints;
  Vector start;
  u64 budget;  // evaluations. A batch that would pass it ends the search, and is not evaluated.
  u64 seed;    // with the replicate, for the search's own random numbers
  u32 replicate;
  /// What a cost that is not finite means. Under `stop` the chain fails before its search is told.
  OnNan on_nan = OnNan::forbid;
  u64 rows = 0;               // if the noise is one row of a table: how many there are
  double rounding = 0x1p-52;  // the relative spacing of the numbers in which costs are evaluated
  Matrix frame{};             // axes that an earlier search found useful; usually there are none
  Vector sizes{};  // a point that tells the variables' sizes better than the start, if there is one
  u64 first_sample = 0;   // an earlier search has used those before
  bool is_cheap = false;  // a compiled cost, beside which a search's own arithmetic may well count
  /// The cost is slow, the start is no earlier answer, and each variable has a range or choices,
  /// not all of them plain numbers.
  bool is_tuning = false;
  std::vector<int> choices{};       // the integer coordinates whose values have no order
  std::vector<int> log_integers{};  // the continuous ones whose exponential the cost rounds
  std::set<std::string> without{};  // those of its kind's rules that it is to leave out
  int rank = 0;                     // of the directions that it is to ask for
  /// The sum of weights[n] times direction `first` + n, which the evaluator draws again.
  std::function<std::vector<float>(u64 first, ConstRow weights)> add_up_directions{};

  [[nodiscard]] bool uses(const std::string& rule) const { return !without.contains(rule); }
};

/// What a search has to say besides its answer.
struct Report {
  Vector last{};         // where it looked last, if that is not its answer
  Vector multipliers{};  // what the objective would gain for each unit that a constraint is eased
  /// Whether it has evidence of a local optimum. A search that cannot tell leaves this to the
  /// audit.
  std::optional<bool> converged{};
  std::map<std::string, double> findings{};  // by their names in results/ledger.cpp
  bool is_exact = false;                     // it has seen no noise
  Vector frame{};  // d axes for a later search's Problem::frame, one after another; not saved

  void state(Archive& archive);
};

/// The same problem and the same costs must give the same bits, on any thread.
class Search {
 public:
  Search() = default;
  Search(const Search&) = delete;
  Search& operator=(const Search&) = delete;
  virtual ~Search() = default;

  /// The next points, which must lie in the region. With none, the search is over. It may be asked
  /// again before it is told, as after a resume, so only `tell` changes it.
  [[nodiscard]] virtual Batch ask() const = 0;
  /// Takes that batch with its values.
  virtual void tell(const Batch& batch) = 0;
  /// The best point so far. There is one from the beginning.
  [[nodiscard]] virtual Vector answer() const = 0;
  /// Names all that `tell` changes.
  virtual void state(Archive& archive) = 0;
  [[nodiscard]] virtual Report report() const { return {}; }
};

struct SearchKind {
  std::string name;  // as a value of solver.method
  /// The problem outlives the search.
  std::function<std::unique_ptr<Search>(const Problem&)> make;
  /// Raise it whenever the meaning of the state changes. A search that was saved under another
  /// version starts again from its answer, with the rest of its budget.
  int version = 1;
  int most_dimensions = std::numeric_limits<int>::max();
  bool takes_integers = false, takes_constraints = false;
  bool is_wide = false;  // it asks for pairs of probes, and so takes a box at most, and solver.rank
  std::vector<std::string> rules{};  // that solver.without may name
};

template <class Kind>
std::unique_ptr<Search> make(const Problem& problem) {
  return std::make_unique<Kind>(problem);
}

/// Further kinds may be added until the first study is read.
std::vector<SearchKind>& registry();
/// Null if there is none.
const SearchKind* find_search(std::string_view name);

}  // namespace freemessage::detail::search
