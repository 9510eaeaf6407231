#include "api/journal.hpp"

namespace freemessage::detail {
namespace {

constexpr std::string_view kJournalStart = "freemessage ask and tell, format 1\n";

}  // namespace

std::string Journal::to_bytes() const {
  std::string bytes(kJournalStart);
  const auto put = [&](std::string_view piece) {
    (bytes += fmt::format("{}\n", piece.size())) += piece;
  };
  put(checkpoint);
  for (const Answer& answer : answers) {
    put(answer.query);
    put({reinterpret_cast<const char*>(answer.costs.data()), answer.costs.size() * sizeof(double)});
  }
  return bytes;
}

Journal Journal::from_bytes(const std::string& bytes) {
  size_t at = kJournalStart.size();
  const auto take = [&] {
    const size_t start = bytes.starts_with(kJournalStart) ? bytes.find('\n', at) + 1 : 0;
    const size_t size = start == 0 ? 0 : std::strtoull(&bytes[at], nullptr, 10);
    if (size == 0 || size > bytes.size() - start)
      reject("the saved solver is damaged, or from a later release");
    at = start + size;
    return bytes.substr(start, size);
  };
  Journal journal{take(), {}};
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
