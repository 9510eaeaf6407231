#include "run/call_log.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <charconv>
#include <cstring>
#include <sstream>

#include "support/files.hpp"

namespace freemessage::detail {
namespace {

/// Takes a line's cells from the left.
class LineOfCells {
 public:
  explicit LineOfCells(std::string_view line) : rest_(line) {}

  std::string_view text() {
    is_sound_ = is_sound_ && !has_ended_;
    const size_t comma = rest_.find(',');
    has_ended_ = comma == std::string_view::npos;
    const std::string_view cell = rest_.substr(0, comma);
    rest_.remove_prefix(has_ended_ ? rest_.size() : comma + 1);
    return cell;
  }
  /// An empty cell is NaN.
  template <class Number>
  Number number() {
    const std::string_view cell = text();
    Number value = std::numeric_limits<Number>::quiet_NaN();
    if (cell.empty() && std::is_floating_point_v<Number>) return value;
    const auto [end, error] = std::from_chars(cell.begin(), cell.end(), value);
    is_sound_ = is_sound_ && error == std::errc{} && end == cell.end();
    return value;
  }
  double position_among(const std::vector<std::string>& choices) {
    const auto found = std::ranges::find(choices, text());
    is_sound_ = is_sound_ && found != choices.end();
    return static_cast<double>(found - choices.begin());
  }
  /// The numbers at some places of the next `columns` cells.
  void numbers(const SharedColumns& columns, size_t config, std::vector<double>& out,
               const std::vector<Variable>& variables = {}) {
    std::vector<double> all(columns.names().size());
    for (size_t column = 0; column < all.size(); ++column) {
      const auto own = std::ranges::find_if(variables, [&](const Variable& each) {
        return !each.choices.empty() && columns.places(config)[each.at] == column;
      });
      all[column] = own == variables.end() ? number<double>() : position_among(own->choices);
    }
    for (const size_t place : columns.places(config)) out.push_back(all[place]);
  }
  [[nodiscard]] bool is_used_up() const { return is_sound_ && has_ended_; }

 private:
  std::string_view rest_;
  bool is_sound_ = true, has_ended_ = false;
};

}  // namespace

CallLog::CallLog(fs::path file, RunRecord& record)
    : file_(std::move(file)), record_(record), csv_(record.manifest) {
  if (fs::exists(file_)) read();
  rewrite();
}

CallLog::~CallLog() {
  if (descriptor_ >= 0) close(descriptor_);
}

std::optional<std::pair<CallId, Call>> CallLog::parse(std::string_view line) const {
  LineOfCells cells(line);
  CallId id{cells.number<u32>(), cells.number<u32>(), {}, 0};
  const auto* const errand = std::ranges::find(kErrandNames, cells.text());
  const std::vector<ConfigManifest>& configs = record_.manifest.configs;
  if (id.config >= configs.size() || id.replicate >= configs[id.config].replicates ||
      errand == std::end(kErrandNames))
    return {};
  id.errand = static_cast<Errand>(errand - std::begin(kErrandNames));
  id.number = cells.number<u64>();
  Call call{cells.number<u64>(), 0, static_cast<u32>(record_.manifest.dimension(id.config)), {}};
  cells.numbers(csv_.coordinates(), id.config, call.numbers, record_.manifest.variables(id.config));
  cells.numbers(csv_.outputs(), id.config, call.numbers);
  call.seconds = cells.number<double>();
  if (!cells.is_used_up()) return {};
  return std::pair(id, std::move(call));
}

void CallLog::read() {
  write_calls_header(csv_);
  const std::string header(csv_.take());
  std::ostringstream whole;
  whole << open_input(file_, "the record of calls").rdbuf();
  const std::string text = std::move(whole).str();
  const auto refuse = [&](size_t at) {
    reject(
        "line {} of {} is damaged. Remove that line, or the file, and those calls will be made "
        "again. It was left as it is.",
        1 + std::count(text.begin(), text.begin() + static_cast<i64>(at), '\n'), file_.string());
  };
  if (!text.starts_with(header) && !header.starts_with(text)) refuse(0);
  for (size_t at = header.size(), end = 0; (end = text.find('\n', at)) != std::string::npos;
       at = end + 1) {
    auto entry = parse(std::string_view(text).substr(at, end - at));
    if (!entry) return refuse(at);
    const auto [first, last] = record_.calls.equal_range(entry->first);
    const bool is_known = std::any_of(first, last, [&](const auto& known) {
      return std::ranges::equal(known.second.point(), entry->second.point());
    });
    if (!is_known) record_.calls.insert(last, std::move(*entry));
  }
}

void CallLog::rewrite() {
  write_atomically(file_, [&](std::ostream& out) { write_calls_csv(out, record_); });
  if (descriptor_ >= 0) close(descriptor_);
  descriptor_ = open(file_.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
  if (descriptor_ < 0) fail("cannot write to {}: {}", file_.string(), std::strerror(errno));
}

void CallLog::append(const CallId& id, const Call& call) {
  write_call(csv_, id, call);
  for (std::string_view rest = csv_.take(); !rest.empty();) {
    const ssize_t written = write(descriptor_, rest.data(), rest.size());
    if (written < 0 && errno != EINTR)
      fail("cannot write to {}: {}", file_.string(), std::strerror(errno));
    rest.remove_prefix(std::max<ssize_t>(written, 0));
  }
}

}  // namespace freemessage::detail
