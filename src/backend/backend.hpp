// Where chains run. The host's arrays are the truth: a back end reads one, writes another and keeps
// nothing, so any of them can take over from any other between two requests.
#pragma once

#include "freemessage/run.hpp"
#include "plan/plan.hpp"
#include "support/sort.hpp"

namespace freemessage::detail {

/// Either steps to take or points to score.
struct Task {
  Shape shape;
  u64 first, last;
  bool scoring;
  u32 samples, kept;
  bool exact, held_out;
  Scorand scorand{};
  bool of_limit = false;  // and not of the objective

  [[nodiscard]] int input_fields() const;
  [[nodiscard]] int output_fields() const;
};

struct Request {
  const Group* group;
  Task task;
  Chains chains;
  size_t settings_size;  // of chains.settings, in doubles

  [[nodiscard]] const Rows& rows() const {
    return task.held_out ? group->problem->dataset.held_out : group->problem->dataset.training;
  }
};

class Backend {
 public:
  Backend() = default;
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  virtual ~Backend() = default;

  /// For summary.json. "description" is a line for people.
  [[nodiscard]] virtual Json describe() const = 0;
  /// How many chains it takes to keep this back end busy.
  [[nodiscard]] virtual size_t capacity() const = 0;
  /// Throws Stopped if the run is asked to stop, and leaves the input as it was.
  virtual void execute(const Request& request) = 0;
  /// Removes the NaNs and sorts the rest.
  virtual void sort(std::vector<double>& values);
};

/// A copy of some of a request's chains, to run elsewhere.
struct Share {
  size_t first = 0;
  std::vector<u32> config, replicate;
  std::vector<double> input, output;

  Share() = default;
  Share(const Request& whole, size_t from, size_t to);
  /// The `part`-th of `parts` nearly equal shares.
  static Share cut(const Request& whole, size_t part, size_t parts);

  /// `whole`, restricted to this share.
  Request request(const Request& whole);
  void give_back(const Request& whole) const;
};

const int* stop_flag(const Options& options);

std::unique_ptr<Backend> make_cpu_backend(const Options& options);

/// Runs each request on all the parts at once.
std::unique_ptr<Backend> make_split_backend(std::vector<std::unique_ptr<Backend>> parts);

/// The back end that the options ask for. `notes` gets why `auto` passed over a GPU.
std::unique_ptr<Backend> make_backend(const Plan& plan, const Options& options,
                                      std::vector<std::string>& notes);

}  // namespace freemessage::detail
