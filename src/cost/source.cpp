#include "cost/source.hpp"

#include <sys/stat.h>

#include <sstream>

#include "support/files.hpp"
#include "support/hash.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {

namespace {

std::string text_with_lines(const CostSource& source, const char* defined) {
  std::string escaped;
  for (const char c : source.name)
    escaped += c == '"' || c == '\\' ? std::string{'\\', c} : std::string(1, c == '\n' ? ' ' : c);
  return fmt::format(
      "#include <freemessage/cost.hpp>\n#line 1 \"{}\"\n{}\n\n#line 1 \"(the file must define a "
      "struct named {})\"\n",
      escaped, source.text, defined);
}

}  // namespace

std::string CostSource::preamble() const {
  return text_with_lines(*this, "Cost") +
         "#include <freemessage/detail/model.hpp>\nusing FreemessageModel = "
         "decltype(freemessage::detail::model_of<Cost>());\n";
}

std::string CostSource::update_preamble() const { return text_with_lines(*this, "Update"); }

Snapshot::Snapshot(const CostSource& source, std::vector<std::string> files)
    : includes(std::move(files)) {
  Hasher hasher;
  hasher.add(source.text);
  for (const std::string& file : includes) {
    struct stat status {};
    if (stat(file.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) return;
    stamps +=
        fmt::format("{} {}.{} ", status.st_ino, status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
    hasher.add(read_file(file, "the included file", limits::kTextBytes));
  }
  hash = hasher.hex();
}

std::vector<std::string> included_files(const std::string& rule) {
  std::vector<std::string> files(1);
  for (size_t i = rule.find(':') + 1; i < rule.size(); ++i) {
    const char next = i + 1 < rule.size() ? rule[i + 1] : '\0';
    if ((rule[i] == '\\' && (next == ' ' || next == '#')) || (rule[i] == '$' && next == '$'))
      files.back() += rule[++i];
    else if (rule[i] == ' ' || rule[i] == '\n' || (rule[i] == '\\' && next == '\n'))
      files.emplace_back();
    else
      files.back() += rule[i];
  }
  std::erase(files, "");
  if (!files.empty()) files.erase(files.begin());
  return files;
}

std::string first_errors(const std::string& output) {
  constexpr int kMostLines = 20;
  std::istringstream lines(output);
  std::string kept;
  int count = 0;
  for (std::string line; count < kMostLines && std::getline(lines, line);) {
    // The chain of our own templates that led to the user's line is no help to the user.
    if (line.find("required from") != std::string::npos ||
        line.find("#pragma once") != std::string::npos) {
      if (line.find("/freemessage/") != std::string::npos ||
          line.find("#pragma once") != std::string::npos)
        continue;
    }
    kept += "\n  " + shorten(line, 240);
    ++count;
  }
  return kept;
}

}  // namespace freemessage::detail
