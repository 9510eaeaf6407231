// In place of compressed.cpp and workbook.cpp, in a build without their libraries.
#include "data/workbook.hpp"

namespace freemessage::detail {
namespace {

[[noreturn]] void refuse_archive(const std::string& name) {
  reject(
      "{} is compressed or a workbook, but this program was built without zlib, minizip and Expat; "
      "unpack it or save it as CSV, or install them and build again",
      name);
}

}  // namespace

std::string gunzip(std::istream& /*in*/, const std::string& name) { refuse_archive(name); }
Zip::Zip(std::istream& /*in*/, std::string name) : name_(std::move(name)), packed_(0) {
  refuse_archive(name_);
}
Zip::~Zip() = default;
std::vector<std::string> Zip::files() { refuse_archive(name_); }
std::string Zip::contents(const std::string& /*file*/) { refuse_archive(name_); }
std::string sheet_as_csv(Zip& /*zip*/, const std::string& name, const std::string& /*sheet*/,
                         std::vector<std::string>& /*notes*/) {
  refuse_archive(name);
}

}  // namespace freemessage::detail
