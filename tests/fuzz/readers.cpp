// libFuzzer targets for the readers; FM_FUZZ_READER picks one. Each may throw InputError and
// nothing else.
#include <sstream>

#include "data/columns.hpp"
#include "output/output.hpp"
#include "study/sweep.hpp"
#include "support/hash.hpp"
#include "support/sort.hpp"

namespace freemessage::detail {
namespace {

void use_frame(Frame frame, unsigned choices) {
  Document document = parse_json_study(Json::object(), {});
  document.set("problem.target", frame.columns.back().name, "fuzz");
  document.set("problem.standardize", (choices & 1) != 0, "fuzz");
  document.set("problem.prices", (choices & 2) != 0, "fuzz");
  document.set("data.missing", (choices & 4) != 0 ? "drop" : "error", "fuzz");
  document.data = std::make_shared<Frame>(std::move(frame));
  const Sweep sweep(document.axes);
  ConfigView view(document, sweep, 0);
  load_dataset(view, (choices & 8) != 0 ? DataUse::labels : DataUse::target);
}

/// The first byte chooses the options.
void fuzz_table(const std::string& bytes) {
  if (bytes.empty()) return;
  const auto choices = static_cast<unsigned char>(bytes[0]);
  ReadOptions options;
  options.drop_bad_rows = (choices & 4) != 0;
  if ((choices & 16) != 0) options.header = (choices & 32) != 0;
  if ((choices & 128) != 0) options.skip = choices >> 6 & 1;
  std::istringstream in(bytes.substr(1));
  use_frame(read_delimited(in, "fuzz", options), choices);
}

void fuzz_npy(const std::string& bytes) {
  std::istringstream in(bytes);
  use_frame(read_npy(in, "fuzz"), 1);
}

/// A study must also survive the trip through a checkpoint.
void fuzz_study(const std::string& bytes) {
  const Document document = parse_toml_study(bytes, "fuzz", {});
  try {
    parse_json_study(parse_json(dump(document.to_json()), "fuzz"), {});
  } catch (const InputError& error) {
    fail("a study did not survive being stored: {}", error.what());
  }
}

/// The checksum is made right, so that the fuzzer gets past it.
void fuzz_checkpoint(const std::string& bytes) {
  std::istringstream in(bytes + Hasher().add_bytes(bytes.data(), bytes.size()).hex());
  const Outcome outcome(read_checkpoint(in, "fuzz"), sort_numbers);
  std::ostringstream out;
  for (const auto write :
       {write_chains_csv, write_traces_csv, write_summary_json, write_report_html})
    write(out, outcome);
}

}  // namespace
}  // namespace freemessage::detail

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  namespace detail = freemessage::detail;
  static const std::map<std::string, void (*)(const std::string&)> readers = {
      {"table", detail::fuzz_table},
      {"npy", detail::fuzz_npy},
      {"study", detail::fuzz_study},
      {"checkpoint", detail::fuzz_checkpoint}};
  static const char* const chosen = std::getenv("FM_FUZZ_READER");
  try {
    readers.at(chosen == nullptr ? "table" : chosen)({data, size});
  } catch (const freemessage::InputError&) {
    return 0;
  }
  return 0;
}
