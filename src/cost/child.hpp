// A process that runs beside us, with pipes to its three standard streams.
#pragma once

#include <sys/types.h>

#include "support/common.hpp"

namespace freemessage::detail {

class Child {
 public:
  /// Starts the file `program`, with no shell, in `directory`. It leads a process group of its own,
  /// and is killed if the calling thread ends in any way. `setting` joins its environment.
  Child(const fs::path& program, const std::vector<std::string>& arguments,
        const fs::path& directory, const std::string& setting);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  // None of these pipes blocks.
  [[nodiscard]] int input() const { return input_[1]; }
  [[nodiscard]] int output() const { return output_[0]; }
  [[nodiscard]] int errors() const { return errors_[0]; }

  void close_input();
  [[nodiscard]] bool has_ended() const;
  /// Gives it `patience` seconds to end, kills what is left of its group, and says how it ended.
  std::string end(double patience);

 private:
  void close_pipes();

  pid_t id_ = 0;
  // The reading end of its input stays open here too, so that writing never raises SIGPIPE.
  int input_[2] = {-1, -1}, output_[2] = {-1, -1}, errors_[2] = {-1, -1};
};

/// Appends what a pipe holds now. Returns false once it has ended.
bool drain(int pipe, std::string& text);

}  // namespace freemessage::detail
