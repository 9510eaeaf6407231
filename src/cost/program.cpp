#include "cost/program.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <unistd.h>

#include <charconv>
#include <iostream>

#include "cost/child.hpp"
#include "cost/program_log.hpp"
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

std::string printable(std::string_view output) {
  std::string shown = shorten(as_utf8(trim(output).substr(0, 400)), 100);
  std::ranges::replace_if(
      shown, [](unsigned char c) { return c < ' '; }, '|');
  return shown;
}

/// The whole lines that are not blank.
size_t count_lines(std::string_view text) {
  return std::ranges::count_if(split(text.substr(0, text.rfind('\n') + 1), '\n'),
                               [](const std::string& line) { return !line.empty(); });
}

}  // namespace

struct ProgramPool::Worker {
  std::unique_ptr<Child> child;
  std::optional<size_t> row;  // of the query, while it owes an answer
  std::string question, unsent, received;
  std::string last_errors;
  bool is_second_try = false, has_answered = false, has_errors = true;
  bool spoke_early = false;  // what it has sent seems to have begun before it read the question
  std::optional<StrayLine::Answer> last_answer;
  Stopwatch waiting;
};

ProgramPool::ProgramPool(Command command) : command_(std::move(command)) {}

ProgramPool::~ProgramPool() {
  options_.on_note = nullptr;  // whoever listened may be gone
  close();
}

void ProgramPool::attend(const Options& options, int usual_workers) {
  if (!workers_.empty()) return;
  options_ = options;
  workers_.resize(options.workers > 0 ? options.workers : usual_workers);
}

void ProgramPool::close() {
  constexpr double kSecondsInAHurry = 2;
  const bool is_cut_short = unanswered_ > 0 || (options_.stop != nullptr && *options_.stop != 0);
  const double patience = std::min(command_.grace, is_cut_short ? kSecondsInAHurry : kInfinity);
  for (Worker& worker : workers_) {
    if (worker.child) worker.child->close_input();
    if (worker.child && worker.row) worker.child->ask_to_end();
  }
  const Stopwatch watch;
  for (bool waits = true; waits;) {
    waits = false;
    for (Worker& worker : workers_) {
      if (!worker.child) continue;
      const bool is_over = worker.child->has_ended() || watch.seconds() > patience;
      // A full pipe would keep it from closing.
      std::string farewell;
      drain(worker.child->output(), farewell);
      log(farewell);
      keep_errors(worker);
      waits = waits || !is_over;
      if (!is_over) continue;
      if (!worker.child->end(0) && !is_cut_short) {
        warn(
            fmt::format("had not closed {} s after its input ended, and was killed; raise "
                        "problem.grace if it needs longer",
                        command_.grace));
      }
      worker = {};
    }
    if (waits) usleep(1000);
  }
}

void ProgramPool::evaluate(const Query& query, std::span<double> costs,
                           const std::function<void()>& meanwhile) {
  query_ = query;
  costs_ = costs;
  const int look_milliseconds = meanwhile ? 2 : 50;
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
    poll(pipes.data(), pipes.size(), look_milliseconds);
    for (size_t n = 0; n < workers_.size(); ++n)
      listen(workers_[n], pipes[3 * n].revents != 0, pipes[3 * n + 1].revents != 0);
    if (meanwhile) meanwhile();
  }
}

void ProgramPool::ask(Worker& worker, size_t row) {
  if (!worker.child) {
    worker.child =
        std::make_unique<Child>(command_.file, command_.arguments, command_.directory,
                                fmt::format("FREEMESSAGE_WORKER={}", &worker - workers_.data()));
  }
  worker.question = fmt::to_string(seed_for_a_program(query_.seeds[row]));
  for (int i = 0; i < query_.dimension; ++i) {
    const double value = query_.points[row * query_.dimension + i];
    const std::string* choice = choice_at(variables_, i, value);
    worker.question += ' ' + (choice == nullptr ? fmt::to_string(value) : *choice);
  }
  worker.unsent = worker.question + '\n';
  worker.row = row;
  worker.waiting.restart();
  listen(worker, false, false);
}

void ProgramPool::listen(Worker& worker, bool has_output, bool has_errors) {
  if (!worker.child) return;
  Child& child = *worker.child;
  if (has_errors) keep_errors(worker);
  const bool owes_nothing_yet = !worker.row || !worker.unsent.empty();
  const bool begins = worker.received.empty();
  if (has_output && begins) worker.spoke_early = child.wrote_before_reading();
  const bool is_open = !(has_output || owes_nothing_yet) || drain(child.output(), worker.received);
  // Blank lines mean nothing, whenever they come.
  if (begins && worker.received.find_first_of("\r\n") == 0) worker.spoke_early = false;
  worker.received.erase(0, worker.received.find_first_not_of("\r\n"));
  if (owes_nothing_yet && !trim(worker.received).empty()) worker.spoke_early = true;
  if (!worker.unsent.empty()) child.send(worker.unsent);
  if (count_lines(worker.received) > 0 || worker.received.size() > kLongestAnswer) {
    if (owes_nothing_yet) refuse_stray_line(worker);
    return take_answer(worker);
  }
  if (!is_open) return restart(worker, false);
  if (worker.row && worker.waiting.seconds() > command_.timeout) restart(worker, true);
}

void ProgramPool::take_answer(Worker& worker) {
  const size_t row = worker.row.value_or(0), width = 1 + query_.outputs.size();
  const double seconds = worker.waiting.seconds();
  const std::string line(trim(worker.received));
  if (line.find('\n') != std::string::npos) refuse_stray_line(worker);
  if (const std::string trouble =
          read_answer(line, query_.outputs, costs_.subspan(row * width, width));
      !trouble.empty()) {
    throw RunError(
        complaint(worker, fmt::format("printed \"{}\", {}; anything else belongs on standard error",
                                      printable(line), trouble)));
  }
  if (worker.spoke_early) {
    if (worker.child->has_unread_input() || has_second_line(worker)) refuse_stray_line(worker);
    worker.child.reset();
  }
  worker.last_answer = {seed_for_a_program(query_.seeds[row]), costs_[row * width]};
  worker.has_answered = true;
  settle(worker, row, seconds);
}

/// Settles a doubt about a line by letting the program finish: a stray line has the answer after
/// it.
bool ProgramPool::has_second_line(Worker& worker) {
  worker.child->close_input();
  pollfd pipe{worker.child->output(), POLLIN, 0};
  while (count_lines(worker.received) < 2 && worker.received.size() <= kLongestAnswer &&
         worker.waiting.seconds() < command_.timeout) {
    if (options_.stop != nullptr && *options_.stop != 0) throw Stopped{};
    keep_errors(worker);
    if (poll(&pipe, 1, 10) > 0 && !drain(pipe.fd, worker.received)) return false;
  }
  return true;
}

void ProgramPool::settle(Worker& worker, size_t row, double seconds) {
  worker.received.clear();
  worker.row.reset();
  worker.is_second_try = worker.spoke_early = false;
  --unanswered_;
  if (query_.answered != nullptr) (*query_.answered)(row, seconds);
}

/// The same seed and point go to the new worker, so a passing fault changes no result.
void ProgramPool::restart(Worker& worker, bool hung) {
  const double seconds = worker.waiting.seconds();
  const std::optional<int> status = worker.child->end(hung ? 0 : 1);
  keep_errors(worker);
  worker.child.reset();
  // A scheduler signals a job's processes together, which is no fault of the point.
  if (options_.stop != nullptr && *options_.stop != 0) throw Stopped{};
  std::string trouble =
      hung ? fmt::format("gave no answer within {} s", command_.timeout) : describe_ending(status);
  if (!worker.received.empty()) trouble += ", with half a line printed";
  const bool is_mute = hung && !worker.has_answered;
  if (worker.is_second_try && !command_.may_fail) {
    throw RunError(complaint(
        worker,
        fmt::format(
            "{}, twice; {}solver.on_nan = \"forbid\" or \"skip\" takes such a point to have no "
            "cost",
            trouble,
            !hung ? ""
            : is_mute
                ? "it must flush each line that it prints. Otherwise raise problem.timeout, or "
                : "raise problem.timeout, or ")));
  }
  warn(fmt::format("{}, and was started again{}", trouble,
                   options_.out.empty()
                       ? ""
                       : "; its standard error is in " + (options_.out / "program.log").string()));
  const std::optional<size_t> row = worker.row;
  const bool gives_up = worker.is_second_try, has_answered = worker.has_answered;
  worker = {};
  worker.has_answered = has_answered;
  if (!row) return;
  if (gives_up) {
    std::ranges::fill(costs_.subspan(*row * (1 + query_.outputs.size()), 1 + query_.outputs.size()),
                      kNaN);
    return settle(worker, *row, seconds);
  }
  worker.is_second_try = true;
  ask(worker, *row);
}

void ProgramPool::warn(const std::string& trouble) {
  if (options_.on_note && told_.insert(trouble).second)
    options_.on_note(fmt::format("warning: {} {}", command_.arguments[0], trouble));
}

void ProgramPool::log(const std::string& text) const {
  if (options_.out.empty())
    std::cerr << text;
  else if (!text.empty())
    append_to_log(options_.out / "program.log", text);
}

void ProgramPool::keep_errors(Worker& worker) {
  std::string text;
  worker.has_errors = drain(worker.child->errors(), text);
  log(text);
  worker.last_errors += text;
  worker.last_errors.erase(
      0, std::max(worker.last_errors.size(), kShownErrorBytes) - kShownErrorBytes);
}

std::string ProgramPool::complaint(Worker& worker, const std::string& trouble) {
  if (worker.child) keep_errors(worker);
  const std::string errors = as_utf8(trim(worker.last_errors));
  return fmt::format(
      "the program {} {}.\nIt was asked: {}{}", shorten(join(command_.arguments, " "), 60), trouble,
      shorten(worker.question, 300), errors.empty() ? "" : "\nIts standard error ends:\n" + errors);
}

void ProgramPool::refuse_stray_line(Worker& worker) {
  std::vector<StrayLine::Answer> doubted;
  for (const Worker& each : workers_) {
    if (each.last_answer) doubted.push_back(*each.last_answer);
  }
  throw StrayLine(
      complaint(worker,
                fmt::format("printed \"{}\", but it may print only one line for each point, "
                            "after reading that point; anything else belongs on standard "
                            "error",
                            printable(worker.received))),
      std::move(doubted));
}

}  // namespace freemessage::detail
