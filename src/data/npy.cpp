// Reads NumPy's .npy format: arrays of one or two dimensions, of real, integer or boolean type.
#include <bit>
#include <charconv>
#include <cstring>

#include "data/frame.hpp"
#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

static_assert(std::endian::native == std::endian::little);

using Load = double (*)(const char*);

template <class T>
double load(const char* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof value);
  return static_cast<double>(value);
}

struct Header {
  Load load = nullptr;
  size_t item_bytes = 0;
  bool big_endian = false, by_column = false;
  u64 rows = 0, columns = 1;
};

/// The text between `open` and `close` after a key of the header's dictionary.
std::string_view entry(std::string_view header, std::string_view key, char open, char close) {
  const size_t at = header.find(fmt::format("'{}':", key));
  if (at == std::string_view::npos) return {};
  const std::string_view rest = trim(header.substr(at + key.size() + 3));
  return rest.starts_with(open) ? rest.substr(1, rest.find(close, 1) - 1) : std::string_view();
}

Header read_header(std::istream& in, const std::string& name) {
  char start[8] = {};
  in.read(start, sizeof start);
  u32 length = 0;
  in.read(reinterpret_cast<char*>(&length), start[6] == 1 ? 2 : 4);
  if (!in || start[6] < 1 || start[6] > 3 || length > 65536)
    reject("{}: the .npy header is damaged or of an unknown version", name);
  std::string text(length, '\0');
  if (!in.read(text.data(), length)) reject("{}: the .npy header is cut short", name);

  static const std::map<std::string_view, Load> types = {
      {"f8", load<double>},        {"f4", load<float>},         {"i8", load<std::int64_t>},
      {"i4", load<std::int32_t>},  {"i2", load<std::int16_t>},  {"i1", load<std::int8_t>},
      {"u8", load<std::uint64_t>}, {"u4", load<std::uint32_t>}, {"u2", load<std::uint16_t>},
      {"u1", load<std::uint8_t>},  {"b1", load<std::uint8_t>}};
  const std::string_view type = entry(text, "descr", '\'', '\'');
  const auto found = type.empty() ? types.end() : types.find(type.substr(1));
  if (found == types.end())
    reject(
        "{}: expected a plain array of float64, float32, integers or booleans; convert it with "
        "astype(float)",
        name);
  Header header{found->second, static_cast<size_t>(type[2] - '0'), type[0] == '>',
                entry(text, "fortran_order", 'T', 'e') == "ru"};

  const std::vector<std::string> shape = split(entry(text, "shape", '(', ')'), ',');
  if (shape.empty() || shape.size() > 2)
    reject("{}: expected an array of one or two dimensions, but it has {}", name, shape.size());
  for (size_t i = 0; i < shape.size(); ++i) {
    u64& size = i == 0 ? header.rows : header.columns;
    size = 0;
    std::from_chars(shape[i].data(), shape[i].data() + shape[i].size(), size);
  }
  if (header.rows == 0 || header.columns == 0 || header.rows > limits::kRows ||
      header.columns > limits::kColumns) {
    reject("{}: expected 1 to {} rows and 1 to {} columns", name, limits::kRows, limits::kColumns);
  }
  return header;
}

}  // namespace

Frame read_npy(std::istream& in, const std::string& name) {
  const Header header = read_header(in, name);
  const u64 count = header.rows * header.columns;
  const auto start = in.tellg();
  const auto available = static_cast<u64>(in.seekg(0, std::ios::end).tellg() - start);
  if (available != count * header.item_bytes)
    reject("{}: the array needs {} bytes, but the file has {}", name, count * header.item_bytes,
           available);
  require_memory(20.0 * static_cast<double>(count), name, "use fewer rows or columns");
  in.seekg(start);

  Frame frame{name, std::vector<Column>(header.columns), header.rows, {}, {}};
  for (size_t j = 0; j < header.columns; ++j) {
    frame.columns[j].name = std::to_string(j);
    frame.columns[j].values.resize(header.rows);
  }
  for (u64 i = 0; i < count; ++i) {
    char item[8];
    if (!in.read(item, static_cast<std::streamsize>(header.item_bytes)))
      reject("{}: reading failed", name);
    if (header.big_endian) std::reverse(item, item + header.item_bytes);
    const auto [row, column] = header.by_column ? std::pair(i % header.rows, i / header.rows)
                                                : std::pair(i / header.columns, i % header.columns);
    frame.columns[column].values[row] = header.load(item);
  }
  count_numbers(frame);
  return frame;
}

}  // namespace freemessage::detail
