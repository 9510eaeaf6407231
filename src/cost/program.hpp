// A cost that is a program. Its workers stay alive, and each has one question at a time:
//
//   to its input      SEED X0 X1 ...
//   from its output   COST [NAME=VALUE ...]
#pragma once

#include "freemessage/run.hpp"
#include "support/common.hpp"

namespace freemessage::detail {

struct Command {
  std::vector<std::string> arguments;
  fs::path file;       // that the first of them names
  fs::path directory;  // in which it runs
  double timeout;
  bool may_fail;  // a point on which it fails twice has no cost, and the run goes on
};

/// A hash of the program's file, or of its script if it is an interpreter.
std::string hash_program(const Command& command);

class ProgramPool {
 public:
  explicit ProgramPool(Command command);
  ProgramPool(const ProgramPool&) = delete;
  ProgramPool& operator=(const ProgramPool&) = delete;
  ~ProgramPool();

  /// Takes `workers`, `stop`, `on_note` and `out`. Workers start when they are first needed.
  void attend(const Options& options, int usual_workers);
  /// As a BatchCost. When it throws, no worker is left.
  void evaluate(const Query& query, std::span<double> costs);

 private:
  struct Worker;

  void exchange();
  void ask(Worker& worker, size_t row);
  void listen(Worker& worker, bool has_output, bool has_errors);
  void take_answer(Worker& worker);
  void restart(Worker& worker, bool hung);
  void keep_errors(Worker& worker);
  void dismiss(double patience);
  [[noreturn]] void give_up(Worker& worker, const std::string& trouble);

  Command command_;
  Options options_;
  std::vector<Worker> workers_;
  std::set<std::string> told_;
  Query query_;
  std::span<double> costs_;
  size_t unanswered_ = 0;
};

}  // namespace freemessage::detail
