// A cost that is a program. Its workers stay alive, and each has one question at a time:
//
//   to its input      SEED X0 X1 ...
//   from its output   COST [NAME=VALUE ...]
#pragma once

#include "freemessage/run.hpp"
#include "study/variable.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

struct Command {
  std::vector<std::string> arguments;
  fs::path file;          // that the first of them names
  fs::path directory;     // in which it runs
  double timeout, grace;  // seconds for one answer, and for closing
  bool may_fail;          // a point on which it fails twice has no cost, and the run goes on
};

/// A hash of the program's file, or of its script if it is an interpreter.
std::string hash_program(const Command& command);

/// A program printed a line too many. Each worker's last answer may have been such a line.
class StrayLine : public RunError {
 public:
  struct Answer {
    u64 seed;  // as the program got it
    double cost;
  };

  StrayLine(const std::string& message, std::vector<Answer> in_doubt)
      : RunError(message), doubted(std::move(in_doubt)) {}

  std::vector<Answer> doubted;
};

/// Every language can seed its generator with 31 bits.
constexpr u64 seed_for_a_program(u64 seed) { return seed >> 33; }

class ProgramPool {
 public:
  explicit ProgramPool(Command command);
  ProgramPool(const ProgramPool&) = delete;
  ProgramPool& operator=(const ProgramPool&) = delete;
  ~ProgramPool();

  /// Takes `workers`, `stop`, `on_note` and `out`. Workers start when they are first needed.
  void attend(const Options& options, int usual_workers);
  /// A question has these variables' choices as words, and not as positions.
  void spell_choices_of(std::vector<Variable> variables) { variables_ = std::move(variables); }
  /// As a BatchCost. `meanwhile` is called many times a second. After an exception, only `close`
  /// may follow.
  void evaluate(const Query& query, std::span<double> costs,
                const std::function<void()>& meanwhile = {});
  /// Ends the workers' input, and gives them time to close. Those that still owe an answer get
  /// SIGTERM.
  void close();

 private:
  struct Worker;

  void ask(Worker& worker, size_t row);
  void listen(Worker& worker, bool has_output, bool has_errors);
  void take_answer(Worker& worker);
  bool has_second_line(Worker& worker);
  void settle(Worker& worker, size_t row, double seconds);
  void restart(Worker& worker, bool hung);
  void keep_errors(Worker& worker);
  void log(const std::string& text) const;
  void warn(const std::string& trouble);
  std::string complaint(Worker& worker, const std::string& trouble);
  [[noreturn]] void refuse_stray_line(Worker& worker);

  Command command_;
  std::vector<Variable> variables_;
  Options options_;
  std::vector<Worker> workers_;
  std::set<std::string> told_;
  Query query_;
  std::span<double> costs_;
  size_t unanswered_ = 0;
};

}  // namespace freemessage::detail
