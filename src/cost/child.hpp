// A process that runs beside us, with pipes to its three standard streams.
#pragma once

#include <sys/types.h>

#include "support/common.hpp"

namespace freemessage::detail {

class Child {
 public:
  /// Starts the file `program`, with no shell, in `directory`, under a keeper (keeper.hpp).
  /// `setting` joins its environment.
  Child(const fs::path& program, const std::vector<std::string>& arguments,
        const fs::path& directory, const std::string& setting, bool shares_terminal = false);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  // None of these pipes blocks.
  [[nodiscard]] int input() const { return input_[1]; }
  [[nodiscard]] int output() const { return output_[0]; }
  [[nodiscard]] int errors() const { return errors_[0]; }

  /// Writes what fits of the text to its input, and takes that from the text.
  void send(std::string& text);
  /// Whether its output began before it had read what was last sent. Ask once, when there is
  /// output, and before reading any. It can be wrongly true if an earlier write was under way.
  [[nodiscard]] bool wrote_before_reading() const;
  [[nodiscard]] bool has_unread_input() const;

  void close_input();
  /// Sends it SIGTERM.
  void ask_to_end() const;
  [[nodiscard]] bool has_ended() const;
  /// Gives it `patience` seconds to end, and kills it and all that it started. Returns its exit
  /// code, or 128 plus the signal that ended it; nothing if it had to be killed.
  std::optional<int> end(double patience);

 private:
  void close_pipes();

  pid_t keeper_ = 0;
  // The reading end of its input stays open here too, so that writing never raises SIGPIPE.
  int input_[2] = {-1, -1}, output_[2] = {-1, -1}, errors_[2] = {-1, -1};
  int order_ = -1;  // an epoll, which lists events in the order in which they happened
};

/// "exited with status 3", for what Child::end returns.
std::string describe_ending(std::optional<int> status);

/// Appends what a pipe holds now. Returns false once it has ended.
bool drain(int pipe, std::string& text);

}  // namespace freemessage::detail
