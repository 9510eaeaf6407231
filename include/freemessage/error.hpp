#pragma once

#include <stdexcept>

namespace freemessage {

class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The study, its data or its cost is wrong. The message says where, and what was expected.
class InputError : public Error {
 public:
  using Error::Error;
};

/// The input was sound, but the run could not be carried out.
class RunError : public Error {
 public:
  using Error::Error;
};

/// Options::stop ended the run. A run with an output directory can be resumed.
class Interrupted : public Error {
 public:
  using Error::Error;
};

}  // namespace freemessage
