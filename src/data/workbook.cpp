#include "data/workbook.hpp"

#include <expat.h>

#include <charconv>
#include <chrono>

#include "data/frame.hpp"
#include "data/number.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

std::string_view local_name(std::string_view name) { return name.substr(name.find(':') + 1); }

struct Attributes {
  const char** pairs;

  std::string_view operator[](std::string_view name) const {
    for (const char** pair = pairs; *pair != nullptr; pair += 2) {
      if (local_name(*pair) == name) return pair[1];
    }
    return {};
  }
};

u64 as_count(std::string_view digits) {
  u64 count = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), count);
  return count;
}

/// Expat's events, without the prefixes of names. `close` gets the text since the last tag.
struct XmlReader {
  std::function<void(std::string_view tag, Attributes)> open;
  std::function<void(std::string_view tag, const std::string& text)> close = [](auto, const auto&) {
  };
  std::string text{};
  std::exception_ptr error{};  // which must not pass through the C library

  template <class Function>
  static void guarded(void* self, Function f) {
    auto& reader = *static_cast<XmlReader*>(self);
    try {
      if (!reader.error) f(reader);
    } catch (...) {
      reader.error = std::current_exception();
    }
  }

  void read(Zip& zip, const std::string& file, const std::string& name) {
    const std::unique_ptr<XML_ParserStruct, void (*)(XML_Parser)> parser(XML_ParserCreate(nullptr),
                                                                         XML_ParserFree);
    if (!parser) throw std::bad_alloc();
    XML_SetUserData(parser.get(), this);
    XML_SetStartElementHandler(parser.get(), [](void* self, const char* tag, const char** pairs) {
      guarded(self, [&](XmlReader& reader) {
        reader.text.clear(), reader.open(local_name(tag), {pairs});
      });
    });
    XML_SetEndElementHandler(parser.get(), [](void* self, const char* tag) {
      guarded(self, [&](XmlReader& reader) {
        reader.close(local_name(tag), reader.text), reader.text.clear();
      });
    });
    XML_SetCharacterDataHandler(parser.get(), [](void* self, const char* piece, int size) {
      constexpr size_t kLongestCell = 1 << 17;  // Excel's own limit, in UTF-8
      guarded(self, [&](XmlReader& reader) {
        if (reader.text.size() < kLongestCell) reader.text.append(piece, size);
      });
    });
    const auto parse = [&](std::string_view piece) {
      const auto status = XML_Parse(parser.get(), piece.data(), static_cast<int>(piece.size()),
                                    piece.empty() ? 1 : 0);
      if (error) std::rethrow_exception(error);
      if (status != XML_STATUS_OK) reject("{}: its part {} is damaged; save it again", name, file);
    };
    zip.read(file, parse);
    parse({});
  }
};

/// Whether a number format has a day, a year or an hour, outside its quotes and brackets.
bool shows_date(std::string_view code) {
  for (size_t at = 0; at < code.size(); ++at) {
    if (code[at] == '"' || code[at] == '[')
      at = std::min(code.find(code[at] == '"' ? '"' : ']', at + 1), code.size());
    else if (code[at] == '\\' || code[at] == '_' || code[at] == '*')
      ++at;
    else if (std::string_view("dDyYhH").find(code[at]) != std::string_view::npos)
      return true;
  }
  return false;
}

class Workbook {
 public:
  Workbook(Zip& zip, const std::string& name) : zip_(zip), name_(name), files_(zip.files()) {
    std::map<std::string, std::string, std::less<>> targets;
    read("xl/_rels/workbook.xml.rels", {[&](std::string_view tag, Attributes has) {
           if (tag == "Relationship") targets[std::string(has["Id"])] = has["Target"];
         }});
    read("xl/workbook.xml", {[&](std::string_view tag, Attributes has) {
           if (tag == "workbookPr")
             from_1904_ = has["date1904"] == "1" || has["date1904"] == "true";
           const auto target = targets.find(has["id"]);
           if (tag != "sheet" || target == targets.end() ||
               target->second.find("chartsheets/") != std::string::npos)
             return;
           titles_.emplace_back(has["name"]);
           paths_.push_back(target->second.starts_with('/') ? target->second.substr(1)
                                                            : "xl/" + target->second);
         }});
    if (titles_.empty()) reject("{} has no sheet; save it again", name);
    read_strings();
    read_styles();
  }

  [[nodiscard]] const std::vector<std::string>& titles() const { return titles_; }

  std::string as_csv(size_t sheet) {
    std::string type, value;
    bool is_date = false;
    u64 column = 0;
    const auto open = [&](std::string_view tag, Attributes has) {
      if (tag == "row")
        begin_row(has["r"].empty() ? lines_.size() + 1 : as_count(has["r"])), column = 0;
      if (tag != "c") return;
      const u64 style = as_count(has["s"]), named = column_of(has["r"]);
      column = named > 0 ? named : column + 1;
      type = has["t"];
      is_date = style < date_styles_.size() && date_styles_[style];
      value.clear();
    };
    const auto close = [&](std::string_view tag, const std::string& text) {
      if (tag == "v" || tag == "t") value += text;
      if (tag != "c" || value.empty()) return;
      if (type == "s") value = as_count(value) < strings_.size() ? strings_[as_count(value)] : "";
      if (type.empty() || type == "n")
        put(column, is_date ? iso_date(value) : value);
      else
        put(column, value);
    };
    read(paths_[sheet], {open, close});
    zip_.allow(bytes_ + lines_.size() * width_);
    std::string csv;
    for (Line& line : lines_)
      (csv += std::exchange(line.text, {})).append(width_ - line.cells, ',') += '\n';
    return csv;
  }

 private:
  static constexpr u64 kMostSheetRows = 1 << 20, kMostSheetColumns = 1 << 14;  // Excel's own
  struct Line {
    std::string text;
    u64 cells = 1;
  };

  void read(const std::string& file, XmlReader reader) { reader.read(zip_, file, name_); }

  void read_strings() {
    if (!contains(files_, "xl/sharedStrings.xml")) return;
    bool is_phonetic = false;
    read("xl/sharedStrings.xml", {[&](std::string_view tag, Attributes /*has*/) {
                                    if (tag == "si")
                                      strings_.emplace_back(), grow(sizeof(std::string));
                                    is_phonetic = is_phonetic || tag == "rPh";
                                  },
                                  [&](std::string_view tag, const std::string& text) {
                                    if (tag == "t" && !is_phonetic && !strings_.empty())
                                      strings_.back() += text, grow(text.size());
                                    is_phonetic = is_phonetic && tag != "rPh";
                                  }});
  }

  void read_styles() {
    if (!contains(files_, "xl/styles.xml")) return;
    std::map<u64, bool> formats;
    bool in_cell_styles = false;
    read("xl/styles.xml",
         {[&](std::string_view tag, Attributes has) {
            const u64 id = as_count(has["numFmtId"]);
            if (tag == "numFmt") formats[id] = shows_date(has["formatCode"]), grow(64);
            if (tag != "xf") in_cell_styles = in_cell_styles || tag == "cellXfs";
            const bool built_in =
                (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58);
            if (tag == "xf" && in_cell_styles)
              date_styles_.push_back(formats.contains(id) ? formats[id] : built_in);
          },
          [&](std::string_view tag, const std::string& /*text*/) {
            in_cell_styles = in_cell_styles && tag != "cellXfs";
          }});
  }

  /// 28 for "AB7".
  static u64 column_of(std::string_view reference) {
    u64 column = 0;
    for (size_t at = 0; at < std::min<size_t>(reference.size(), 4) && reference[at] >= 'A'; ++at)
      column = 26 * column + (reference[at] - 'A' + 1);
    return column;
  }

  [[nodiscard]] std::string iso_date(const std::string& serial) const {
    namespace chrono = std::chrono;
    const double days = parse_number(serial, '.').value_or(-1);
    if (days < 0 || days > 2.9e6) return serial;
    const i64 seconds = std::llround(days * 86400), clock = seconds % 86400;
    const chrono::year_month_day date(
        chrono::sys_days(chrono::days(seconds / 86400 - (from_1904_ ? 24107 : 25569))));
    std::string time = fmt::format("{:02}:{:02}:{:02}", clock / 3600, clock / 60 % 60, clock % 60);
    if (days < 1) return time;
    return fmt::format("{:04}-{:02}-{:02}{}", static_cast<int>(date.year()),
                       static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()),
                       clock == 0 ? "" : " " + time);
  }

  void grow(u64 bytes) {
    if ((bytes_ + bytes) >> 22 != bytes_ >> 22) zip_.allow(bytes_ + bytes);
    bytes_ += bytes;
  }

  void begin_row(u64 number) {
    if (number <= lines_.size() || number > kMostSheetRows)
      reject("{}: its rows are out of order; save it again", name_);
    lines_.resize(number);
    filled_ = 0;
  }

  void put(u64 column, std::string_view text) {
    if (lines_.empty() || column <= filled_ || column > kMostSheetColumns)
      reject("{}: its cells are out of order; save it again", name_);
    Line& line = lines_.back();
    grow(column - line.cells + 2 * text.size());
    line.text.append(column - line.cells, ',');
    const bool is_plain = text.find_first_of(",\"\r\n") == std::string_view::npos;
    if (!is_plain) line.text += '"';
    for (const char c : text) line.text.append(c == '"' ? 2 : 1, c == '\n' || c == '\r' ? ' ' : c);
    if (!is_plain) line.text += '"';
    filled_ = line.cells = column;
    width_ = std::max(width_, column);
  }

  Zip& zip_;
  const std::string& name_;
  std::vector<std::string> files_, titles_, paths_, strings_;
  std::vector<bool> date_styles_;
  bool from_1904_ = false;
  std::vector<Line> lines_;
  u64 width_ = 1, filled_ = 0, bytes_ = 0;
};

}  // namespace

std::string sheet_as_csv(Zip& zip, const std::string& name, const std::string& sheet,
                         std::vector<std::string>& notes) {
  Workbook workbook(zip, name);
  return workbook.as_csv(choose_among(workbook.titles(), sheet, "sheet", name, notes));
}

}  // namespace freemessage::detail
