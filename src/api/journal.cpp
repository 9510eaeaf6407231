#include "api/journal.hpp"

namespace freemessage::detail {
namespace {

std::string journal_start(int format) {
  return fmt::format("freemessage ask and tell, format {}\n", format);
}

}  // namespace

std::string Journal::to_bytes() const {
  return fmt::format("{}{}\n", journal_start(format), checkpoint.size()) + checkpoint;
}

Journal Journal::from_bytes(const std::string& bytes) {
  const int format = bytes.starts_with(journal_start(1)) ? 1 : 2;
  size_t at = journal_start(format).size();
  const auto take = [&] {
    const size_t start = bytes.starts_with(journal_start(format)) ? bytes.find('\n', at) + 1 : 0;
    const size_t size = start == 0 ? 0 : std::strtoull(&bytes[at], nullptr, 10);
    if (size == 0 || size > bytes.size() - start)
      reject("the saved solver is damaged, or from a later release");
    at = start + size;
    return bytes.substr(start, size);
  };
  Journal journal{take(), {}, format};
  while (at < bytes.size()) {
    Answer& answer = journal.answers.emplace_back(Answer{take(), {}});
    const std::string costs = take();
    answer.costs.resize(costs.size() / sizeof(double));
    std::copy_n(costs.data(), answer.costs.size() * sizeof(double),
                reinterpret_cast<char*>(answer.costs.data()));
  }
  return journal;
}

}  // namespace freemessage::detail
