// libFuzzer targets for the readers; FM_FUZZ_READER picks one. Each may throw InputError and
// nothing else.
#include <minizip/zip.h>

#include <sstream>

#include "data/dataset.hpp"
#include "output/output.hpp"
#include "output/tables.hpp"
#include "study/sweep.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"

namespace freemessage::detail {
namespace {

void use_frame(Frame frame, unsigned choices) {
  Document document = parse_json_study(Json::object(), {});
  const bool has_assets = (choices & 9) == 9;
  if (!has_assets) document.set("problem.target", frame.columns.back().name, "fuzz");
  document.set("problem.categories", (choices & 1) != 0, "fuzz");
  document.set("problem.standardize", (choices & 1) != 0, "fuzz");
  document.set("problem.prices", (choices & 2) != 0, "fuzz");
  document.set("data.missing", (choices & 4) != 0 ? "drop" : "error", "fuzz");
  document.data = std::make_shared<Frame>(std::move(frame));
  const Sweep sweep(document.axes);
  ConfigView view(document, sweep, 0);
  load_dataset(view, has_assets           ? DataUse::returns
                     : (choices & 8) != 0 ? DataUse::labels
                                          : DataUse::target);
}

/// Any format. The first byte chooses the options.
void fuzz_table(const std::string& bytes) {
  if (bytes.empty()) return;
  const auto choices = static_cast<unsigned char>(bytes[0]);
  ReadOptions options;
  options.drop_bad_rows = (choices & 4) != 0;
  if ((choices & 16) != 0) options.header = (choices & 32) != 0;
  if ((choices & 128) != 0) options.skip = choices >> 6 & 1;
  if ((choices & 192) == 64) options.table = options.sheet = "2";
  std::istringstream in(bytes.substr(1));
  use_frame(read_frame(in, "fuzz", options), choices);
}

/// A workbook's parts, separated by zeros. They are packed here, with checksums that are right.
void fuzz_workbook(const std::string& bytes) {
  const fs::path path = temporary_beside(fs::temp_directory_path() / "fuzz.xlsx");
  zipFile zip = zipOpen64(path.c_str(), APPEND_STATUS_CREATE);
  std::istringstream parts(bytes);
  for (const char* name : {"xl/workbook.xml", "xl/_rels/workbook.xml.rels", "xl/styles.xml",
                           "xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"}) {
    std::string part;
    std::getline(parts, part, '\0');
    zipOpenNewFileInZip(zip, name, nullptr, nullptr, 0, nullptr, 0, nullptr, 0, 0);
    zipWriteInFileInZip(zip, part.data(), part.size());
    zipCloseFileInZip(zip);
  }
  zipClose(zip, nullptr);
  std::ifstream in(path, std::ios::binary);
  fs::remove(path);
  use_frame(read_frame(in, "fuzz", {}), 11);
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
  const Outcome outcome(read_checkpoint(in, "fuzz"));
  std::ostringstream out;
  for (const char* table : kTableNames) write_table_csv(out, outcome, table);
  for (const auto write : {write_summary_json, write_report_html}) write(out, outcome);
}

}  // namespace
}  // namespace freemessage::detail

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  namespace detail = freemessage::detail;
  static const std::map<std::string, void (*)(const std::string&)> readers = {
      {"table", detail::fuzz_table},
      {"workbook", detail::fuzz_workbook},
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
