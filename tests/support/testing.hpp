// What the tests share.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <nlohmann/json.hpp>

#include "freemessage/freemessage.hpp"
#include "stats/describe.hpp"
#include "support/json.hpp"
#include "support/text.hpp"

namespace freemessage::test {

namespace fs = std::filesystem;
using Json = nlohmann::ordered_json;
using std::size_t;
using ::testing::AllOf;
using ::testing::Contains;
using ::testing::DoubleNear;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::Not;

inline fs::path source_path(const std::string& relative) {
  return fs::path(FM_SOURCE_DIR) / relative;
}

/// A directory that is removed at the end of the test.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  fs::path operator/(const std::string& name) const { return path_ / name; }
  [[nodiscard]] const fs::path& path() const { return path_; }
  fs::path write(const std::string& name,
                 std::string_view content) const;  // NOLINT(modernize-use-nodiscard)

 private:
  fs::path path_;
};

/// Sets an environment variable for a scope.
class Environment {
 public:
  Environment(std::string name, const std::string& value);
  Environment(const Environment&) = delete;
  Environment& operator=(const Environment&) = delete;
  ~Environment();

 private:
  std::string name_;
  std::optional<std::string> before_;
};

using Assignments = std::vector<std::string>;

Study with(Study study, const Assignments& assignments);
/// The paper's problem and step sizes, with no trace.
Study paper(const Assignments& assignments = {});
/// A case of examples/data/optima.json.
Study data_case(const Json& optimum, const Assignments& assignments = {});
const Json& optima();

Options on_cpu();
Result solve(const Study& study, const Options& options = on_cpu());
std::string chains_of(const Result& result);
std::string traces_of(const Result& result);
Json summary_of(const Result& result);
std::string notes_of(const Result& result);
std::string contents(const fs::path& file);

/// One coordinate of the last iterate, across replicates.
detail::Moments last_iterates(const Result& result, size_t config, size_t coordinate);
double median_gap(const Result& result, size_t config, const Json& optimum);

/// The message of the Exception that `action` throws.
template <class Exception = InputError, class Action>
std::string message_of(Action action) {
  try {
    action();
  } catch (const Exception& error) {
    return error.what();
  }
  return "(nothing was thrown)";
}

}  // namespace freemessage::test
