#include "cost/program.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <unistd.h>

#include <charconv>
#include <fstream>
#include <iostream>

#include "cost/child.hpp"
#include "freemessage/kernels/cpu/interface.hpp"
#include "support/encoding.hpp"
#include "support/stopwatch.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr size_t kLongestAnswer = 1 << 20, kShownErrorBytes = 1000;

std::optional<double> printed_number(std::string_view word) {
  if (word == "NA") return kNaN;
  if (word.starts_with('+')) word.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), value);
  return error == std::errc() && end == word.data() + word.size() ? std::optional(value)
                                                                  : std::nullopt;
}

/// Fills the cost and the outputs. Returns what is wrong with the line, if anything.
std::string read_answer(std::string line, std::span<const std::string> outputs,
                        std::span<double> values) {
  std::ranges::replace(line, '\t', ' ');
  std::vector<std::string> words = split(line, ' ');
  std::erase(words, "");
  std::vector<bool> found(values.size());
  for (size_t n = 0; n < words.size(); ++n) {
    const size_t equals = words[n].find('=');
    const auto value = printed_number(std::string_view(words[n]).substr(equals + 1));
    if (!value || (n == 0) != (equals == std::string::npos))
      return "but an answer is a number, and then any outputs as NAME=VALUE";
    const size_t place =
        n == 0 ? 0 : 1 + std::ranges::find(outputs, words[n].substr(0, equals)) - outputs.begin();
    if (place < values.size()) values[place] = *value, found[place] = true;
  }
  const size_t lacking = std::ranges::find(found, false) - found.begin();
  if (lacking == found.size()) return {};
  return lacking == 0 ? "which has no cost"
                      : fmt::format("which lacks {}=VALUE", outputs[lacking - 1]);
}

}  // namespace

struct ProgramPool::Worker {
  std::unique_ptr<Child> child;
  std::optional<size_t> row;  // of the query, while it owes an answer
  std::string question, unsent, received;
  std::string last_errors;
  bool is_second_try = false, has_answered = false, has_errors = true;
  Stopwatch waiting;
};

ProgramPool::ProgramPool(Command command) : command_(std::move(command)) {}

ProgramPool::~ProgramPool() { dismiss(1); }

void ProgramPool::attend(const Options& options, int usual_workers) {
  if (!workers_.empty()) return;
  options_ = options;
  workers_.resize(options.workers > 0 ? options.workers : usual_workers);
}

/// The end of its input tells a worker to finish.
void ProgramPool::dismiss(double patience) {
  const Stopwatch watch;
  for (Worker& worker : workers_) {
    if (worker.child) worker.child->close_input();
  }
  for (Worker& worker : workers_) {
    if (!worker.child) continue;
    worker.child->end(patience - watch.seconds());
    keep_errors(worker);
    worker = {};
  }
}

void ProgramPool::evaluate(const Query& query, std::span<double> costs) {
  query_ = query;
  costs_ = costs;
  try {
    exchange();
  } catch (...) {
    dismiss(0);
    throw;
  }
}

void ProgramPool::exchange() {
  constexpr int kLookMilliseconds = 50;
  const size_t rows = unanswered_ = query_.seeds.size();
  std::vector<pollfd> pipes(3 * workers_.size());
  for (size_t next = 0; unanswered_ > 0;) {
    if (options_.stop != nullptr && *options_.stop != 0) throw Stopped{};
    for (size_t n = 0; n < workers_.size(); ++n) {
      Worker& worker = workers_[n];
      if (!worker.row && next < rows) ask(worker, next++);
      const Child* child = worker.child.get();
      pipes[3 * n] = {child == nullptr ? -1 : child->output(), POLLIN, 0};
      pipes[3 * n + 1] = {child == nullptr || !worker.has_errors ? -1 : child->errors(), POLLIN, 0};
      pipes[3 * n + 2] = {worker.unsent.empty() ? -1 : child->input(), POLLOUT, 0};
    }
    poll(pipes.data(), pipes.size(), kLookMilliseconds);
    for (size_t n = 0; n < workers_.size(); ++n)
      listen(workers_[n], pipes[3 * n].revents != 0, pipes[3 * n + 1].revents != 0);
  }
}

void ProgramPool::ask(Worker& worker, size_t row) {
  if (!worker.child) {
    worker.child =
        std::make_unique<Child>(command_.file, command_.arguments, command_.directory,
                                fmt::format("FREEMESSAGE_WORKER={}", &worker - workers_.data()));
  }
  // Every language can seed its generator with 31 bits.
  worker.question = fmt::to_string(query_.seeds[row] >> 33);
  for (const double value : query_.points.subspan(row * query_.dimension, query_.dimension))
    fmt::format_to(std::back_inserter(worker.question), " {}", value);
  worker.unsent = worker.question + '\n';
  worker.row = row;
  worker.waiting.restart();
  listen(worker, false, false);
}

void ProgramPool::listen(Worker& worker, bool has_output, bool has_errors) {
  if (!worker.child) return;
  if (!worker.unsent.empty())
    worker.unsent.erase(0, std::max<ssize_t>(0, write(worker.child->input(), worker.unsent.data(),
                                                      worker.unsent.size())));
  if (has_errors) keep_errors(worker);
  const bool is_open = !has_output || drain(worker.child->output(), worker.received);
  const bool has_line =
      worker.received.find('\n') != std::string::npos || worker.received.size() > kLongestAnswer;
  if (has_line || (!is_open && !worker.received.empty())) return take_answer(worker);
  // A process that it started may be holding its output open.
  if (!is_open || (!has_output && worker.waiting.seconds() > 0.04 && worker.child->has_ended() &&
                   drain(worker.child->output(), worker.received) && worker.received.empty()))
    return restart(worker, false);
  if (worker.row && worker.waiting.seconds() > command_.timeout) restart(worker, true);
}

void ProgramPool::take_answer(Worker& worker) {
  const std::string line(trim(worker.received));
  const size_t width = 1 + query_.outputs.size();
  std::string trouble =
      !worker.row || line.find('\n') != std::string::npos
          ? "but it may print only one line for each point"
          : read_answer(line, query_.outputs, costs_.subspan(*worker.row * width, width));
  if (!trouble.empty()) {
    std::string shown = shorten(as_utf8(line.substr(0, 400)), 100);
    std::ranges::replace_if(
        shown, [](unsigned char c) { return c < ' '; }, '|');
    give_up(worker, fmt::format("printed \"{}\", {}; anything else belongs on standard error",
                                shown, trouble));
  }
  worker.received.clear();
  worker.row.reset();
  worker.is_second_try = false;
  worker.has_answered = true;
  --unanswered_;
}

/// The same seed and point go to the new worker, so a passing fault changes no result.
void ProgramPool::restart(Worker& worker, bool hung) {
  std::string trouble = worker.child->end(hung ? 0 : 1);
  keep_errors(worker);
  const bool is_mute = hung && !worker.has_answered;
  if (hung) trouble = fmt::format("gave no answer within {} s", command_.timeout);
  if (worker.is_second_try && !command_.may_fail) {
    give_up(worker,
            fmt::format(
                "{}, twice; {}solver.on_nan = \"forbid\" or \"skip\" takes such a point to have no "
                "cost",
                trouble,
                !hung ? ""
                : is_mute
                    ? "it must flush each line that it prints. Otherwise raise problem.timeout, or "
                    : "raise problem.timeout, or "));
  }
  if (options_.on_note && told_.insert(trouble).second) {
    options_.on_note(
        fmt::format("warning: {} {}, and was started again{}", command_.arguments[0], trouble,
                    options_.out.empty()
                        ? ""
                        : "; its standard error is in " + (options_.out / "program.log").string()));
  }
  const std::optional<size_t> row = worker.row;
  const bool gives_up = worker.is_second_try, has_answered = worker.has_answered;
  worker = {};
  worker.has_answered = has_answered;
  if (!row) return;
  if (gives_up) {
    std::ranges::fill(costs_.subspan(*row * (1 + query_.outputs.size()), 1 + query_.outputs.size()),
                      kNaN);
    --unanswered_;
    return;
  }
  worker.is_second_try = true;
  ask(worker, *row);
}

void ProgramPool::keep_errors(Worker& worker) {
  std::string text;
  worker.has_errors = drain(worker.child->errors(), text);
  if (text.empty()) return;
  if (options_.out.empty())
    std::cerr << text;
  else
    std::ofstream(options_.out / "program.log", std::ios::app) << text;
  worker.last_errors += text;
  worker.last_errors.erase(
      0, std::max(worker.last_errors.size(), kShownErrorBytes) - kShownErrorBytes);
}

void ProgramPool::give_up(Worker& worker, const std::string& trouble) {
  keep_errors(worker);
  const std::string errors = as_utf8(trim(worker.last_errors));
  worker.child.reset();
  fail("the program {} {}.\nIt was asked: {}{}", shorten(join(command_.arguments, " "), 60),
       trouble, shorten(worker.question, 300),
       errors.empty() ? "" : "\nIts standard error ends:\n" + errors);
}

}  // namespace freemessage::detail
