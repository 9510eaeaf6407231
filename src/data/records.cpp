#include "data/records.hpp"

#include "support/limits.hpp"
#include "support/text.hpp"

namespace freemessage::detail {
namespace {

std::istream& rewound(std::istream& in) {
  in.clear();
  return in.seekg(0);
}

bool ends_line(int c) { return c == '\n' || c == '\r' || c == '\x1A'; }

}  // namespace

RecordReader::RecordReader(std::istream& in, const std::string& name, const std::string& encoding,
                           char delimiter)
    : decoder_(rewound(in), name, encoding), name_(name), delimiter_(delimiter) {}

int RecordReader::peek() {
  while (position_ == buffer_.size()) {
    if (text_.size() > limits::kTextBytes)
      reject("{}:{}: the line is longer than {} bytes; is a quote left open?", name_, line_,
             limits::kTextBytes);
    buffer_.clear();
    position_ = 0;
    if (!decoder_.read(buffer_)) return kEnd;
    if (buffer_.find('\0') != std::string::npos) {
      reject(
          "{} is in no format that is read here; save its table as CSV, or if it is text, set "
          "data.encoding",
          name_);
    }
  }
  return static_cast<unsigned char>(buffer_[position_]);
}

void RecordReader::keep() { text_ += buffer_[position_++]; }

void RecordReader::read_quoted() {
  ++position_;
  for (int c = peek();; c = peek()) {
    if (c == kEnd) reject("{}:{}: a quote is never closed", name_, line_);
    if (c == '"') {
      ++position_;
      if (peek() != '"') return;
    }
    keep();
    if (c == '\n' || (c == '\r' && peek() != '\n')) ++next_line_;
  }
}

void RecordReader::read_bare() {
  while (peek() != kEnd) {
    const size_t start = position_;
    while (position_ < buffer_.size() && !separates(buffer_[position_]) &&
           !ends_line(buffer_[position_]))
      ++position_;
    text_.append(buffer_, start, position_ - start);
    if (position_ < buffer_.size()) return;
  }
}

bool RecordReader::next() {
  text_.clear();
  ends_.clear();
  cells_.clear();
  line_ = next_line_++;
  if (peek() == kEnd) return false;
  for (;; ++position_) {
    while (peek() == ' ' || (peek() == '\t' && delimiter_ != '\t')) ++position_;
    if (delimiter_ == ' ' && (peek() == kEnd || ends_line(peek()))) break;
    if (peek() == '"') read_quoted();
    read_bare();
    ends_.push_back(text_.size());
    if (ends_.size() > limits::kColumns)
      reject("{}:{}: there are more than {} columns", name_, line_, limits::kColumns);
    if (!separates(peek())) break;
  }
  const int ending = peek();
  if (ending != kEnd) ++position_;
  if (ending == '\r' && peek() == '\n') ++position_;

  size_t start = 0;
  for (const size_t end : ends_) {
    cells_.push_back(trim(std::string_view(text_).substr(start, end - start)));
    start = end;
  }
  return true;
}

}  // namespace freemessage::detail
