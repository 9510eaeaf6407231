// Tells a file's format from its first bytes, and opens it.
#include <sstream>

#include "data/compressed.hpp"
#include "data/frame.hpp"
#include "data/workbook.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

using namespace std::string_view_literals;

struct UnreadFormat {
  std::string_view start, name, remedy;
};

constexpr std::string_view kFromPython =
    "run the study from Python, with pandas and pyarrow installed, or save it as CSV";
constexpr std::string_view kUnpack = "unpack it, or pack it with gzip",
                           kSaveAsCsv = "save its table as CSV";
constexpr UnreadFormat kUnreadFormats[] = {
    {"PAR1\x15", "Parquet", kFromPython},
    {"ARROW1\0"sv, "Feather", kFromPython},
    {"FEA1\0"sv, "Feather", kFromPython},
    {"\xD0\xCF\x11\xE0", "an old .xls workbook, or one with a password", "save it as .xlsx or CSV"},
    {"BZh91AY", "compressed by bzip2", kUnpack},
    {"\xFD"
     "7zXZ",
     "compressed by xz", kUnpack},
    {"\x28\xB5\x2F\xFD", "compressed by zstd", kUnpack},
    {"7z\xBC\xAF", "a 7z archive", kUnpack},
    {"Rar!\x1A", "a RAR archive", kUnpack},
    {"\x89HDF", "HDF5", kSaveAsCsv},
    {"SQLite format", "an SQLite database", kSaveAsCsv},
    {"MATLAB 5.0", "a MATLAB file", kSaveAsCsv},
    {"MATLAB 7.3", "a MATLAB file", kSaveAsCsv},
    {"<stata_dta>", "a Stata file", kSaveAsCsv},
    {"$FL2", "an SPSS file", kSaveAsCsv},
    {"X\n\0\0"sv, "R data", kSaveAsCsv},
    {"RDX", "R data", kSaveAsCsv},
    {"\x80\x04\x95", "a Python pickle", "load it in Python, and pass it as data="},
    {"\x80\x05\x95", "a Python pickle", "load it in Python, and pass it as data="},
    {"%PDF-", "a PDF", kSaveAsCsv},
    {"{\"", "JSON", kSaveAsCsv},
    {"{\n", "JSON", kSaveAsCsv},
    {"[{", "JSON", kSaveAsCsv},
    {"[[", "JSON", kSaveAsCsv},
    {"[\n", "JSON", kSaveAsCsv},
    {"<?xml", "XML", kSaveAsCsv},
    {"<!DOCTYPE", "a web page", "download the file that it links to, or save its table as CSV"},
    {"<!doctype", "a web page", "download the file that it links to, or save its table as CSV"},
    {"<html", "a web page", "download the file that it links to, or save its table as CSV"}};

std::string first_bytes(std::istream& in) {
  std::string start(512, '\0');
  in.read(start.data(), static_cast<std::streamsize>(start.size()));
  start.resize(in.gcount());
  in.clear();
  in.seekg(0);
  return start;
}

Frame read_uncompressed(std::istream& in, const std::string& name, const ReadOptions& options) {
  const std::string start = first_bytes(in);
  if (start.starts_with("\x93NUMPY")) return read_npy(in, name);
  if (start.starts_with("\x1F\x8B") || start.starts_with("PK\3\4") ||
      start.find("ustar"sv, 257) == 257)
    reject("{} is a tar archive, or an archive within another, which is not read; unpack it", name);
  for (const UnreadFormat& format : kUnreadFormats) {
    // "RDX" alone could name a column.
    if (start.starts_with(format.start) && (format.start != "RDX" || start.find("\nX\n") == 4))
      reject("{} is {}, which is not read here; {}", name, format.name, format.remedy);
  }
  if (!options.delimiter) {
    if (std::optional<Frame> frame = read_libsvm(in, name)) return std::move(*frame);
  }
  return read_delimited(in, name, options);
}

Frame read_zip(std::istream& in, const std::string& name, ReadOptions options) {
  Zip zip(in, name);
  std::vector<std::string> files = zip.files();
  if (contains(files, "xl/workbook.xml")) {
    std::vector<std::string> notes;
    std::istringstream text(sheet_as_csv(zip, name, options.sheet, notes));
    options.delimiter = ',';
    options.encoding.clear();
    Frame frame = read_delimited(text, name, options);
    frame.notes.insert(frame.notes.begin(), notes.begin(), notes.end());
    return frame;
  }
  if (contains(files, "content.xml") || contains(files, "xl/workbook.bin"))
    reject("{} is an .ods or .xlsb workbook, which is not read; save it as .xlsx or CSV", name);
  std::erase_if(files, [](const std::string& file) {
    return file.ends_with('/') || file.starts_with("__MACOSX/");
  });
  if (files.size() != 1)
    reject("{} is a zip archive of {}, not of one table; unpack it", name,
           files.empty() ? "nothing" : abridge(files));
  std::istringstream text(zip.contents(files[0]));
  return read_uncompressed(text, name, options);
}

}  // namespace

Frame read_frame(std::istream& in, const std::string& name, const ReadOptions& options) {
  const std::string start = first_bytes(in);
  if (start.starts_with("PK\3\4")) return read_zip(in, name, options);
  if (!start.starts_with("\x1F\x8B")) return read_uncompressed(in, name, options);
  std::istringstream text(gunzip(in, name));
  return read_uncompressed(text, name, options);
}

}  // namespace freemessage::detail
