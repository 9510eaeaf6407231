#include "support/encoding.hpp"

#include <cerrno>
#include <sstream>

namespace freemessage::detail {
namespace {

using namespace std::string_view_literals;

std::string detect_encoding(std::string_view start) {
  if (start.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (start.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (start.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (start.starts_with("\xFE\xFF")) return "UTF-16BE";
  // Without a mark, UTF-16 shows as a zero in every other byte.
  size_t zeros[2] = {};
  for (size_t i = 0; i < start.size(); ++i) zeros[i % 2] += start[i] == '\0' ? 1 : 0;
  if (zeros[1] > start.size() / 4 && zeros[0] < zeros[1] / 8 + 1) return "UTF-16LE";
  if (zeros[0] > start.size() / 4 && zeros[1] < zeros[0] / 8 + 1) return "UTF-16BE";
  return {};
}

std::optional<iconv_t> open_converter(const std::string& encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  return converter;
}

/// Moves what it can from `in` to `out`. False if it met bytes that are no character.
bool convert(iconv_t converter, std::string& in, std::string& out) {
  const size_t old_size = out.size();
  out.resize(old_size + 4 * in.size());
  char* from = in.data();
  char* to = out.data() + old_size;
  size_t from_left = in.size();
  size_t to_left = out.size() - old_size;
  const bool sound =
      iconv(converter, &from, &from_left, &to, &to_left) != static_cast<size_t>(-1) ||
      errno != EILSEQ;
  out.resize(out.size() - to_left);
  in.erase(0, in.size() - from_left);
  return sound;
}

/// Bytes that are no character become '?'. Returns whether there were none.
bool convert_all(const char* encoding, std::string_view text, std::string& out) {
  const auto converter = open_converter(encoding);
  if (!converter) fail("this system cannot convert from {}", encoding);
  std::string in(text);
  bool sound = true;
  for (convert(*converter, in, out); !in.empty(); convert(*converter, in, out)) {
    sound = false;
    in.erase(0, 1);
    out += '?';
  }
  iconv_close(*converter);
  return sound;
}

}  // namespace

Decoder::Decoder(std::istream& in, std::string name, std::string encoding)
    : in_(in), name_(std::move(name)), encoding_(std::move(encoding)) {
  fill();
  if (encoding_.empty()) encoding_ = detect_encoding(std::string_view(pending_).substr(0, 1024));
  if (encoding_.empty()) return;
  converter_ = open_converter(encoding_);
  if (!converter_)
    reject("{}: data.encoding \"{}\" is unknown; `iconv -l` lists the names", name_, encoding_);
}

Decoder::~Decoder() {
  if (converter_) iconv_close(*converter_);
}

void Decoder::fill() {
  constexpr size_t kPiece = 1 << 16;
  const size_t old_size = pending_.size();
  pending_.resize(old_size + kPiece);
  in_.read(pending_.data() + old_size, kPiece);
  if (in_.bad()) reject("{}: reading failed", name_);
  pending_.resize(old_size + in_.gcount());
}

bool Decoder::read(std::string& out) {
  if (pending_.empty()) return false;
  const size_t old_size = out.size();
  if (!converter_)
    out += std::exchange(pending_, {});
  else if (!convert(*converter_, pending_, out) || (!pending_.empty() && in_.eof()))
    reject("{} is not valid {}; data.encoding names another encoding", name_, encoding_);
  constexpr std::string_view kMark = "\xEF\xBB\xBF";
  while (at_start_ && std::string_view(out).substr(old_size).starts_with(kMark))
    out.erase(old_size, kMark.size());
  at_start_ = false;
  fill();
  return true;
}

std::string as_utf8(std::string_view text) {
  if (std::all_of(text.begin(), text.end(), [](unsigned char byte) { return byte < 0x80; }))
    return std::string(text);
  std::string out;
  if (convert_all("UTF-8", text, out)) return out;
  out.clear();
  convert_all("WINDOWS-1252", text, out);
  return out;
}

std::string decode_text(std::string_view bytes, const std::string& name) {
  std::istringstream in{std::string(bytes)};
  Decoder decoder(in, name);
  std::string raw;
  while (decoder.read(raw)) {
  }
  std::string text;
  for (size_t i = 0; i < raw.size(); ++i) {
    if (raw[i] != '\r')
      text += raw[i];
    else if (i + 1 == raw.size() || raw[i + 1] != '\n')
      text += '\n';
  }
  if (text.ends_with('\x1A')) text.pop_back();  // the end-of-file mark of DOS
  return as_utf8(text);
}

}  // namespace freemessage::detail
