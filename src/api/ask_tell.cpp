// Ask and tell is an ordinary run whose cost has no answers yet. The run leaves off at that query,
// and comes back to it once they are told.
#include "freemessage/ask_tell.hpp"

#include <sstream>

#include "api/journal.hpp"
#include "api/session.hpp"
#include "api/warm_start.hpp"
#include "run/unfinished.hpp"
#include "support/access.hpp"
#include "support/hash.hpp"

namespace freemessage {

using detail::Journal;

struct AskTell::Channel {
  Study study;
  std::optional<detail::Session> session{};
  std::optional<Result> result{};
  std::exception_ptr error{};

  // The query that stands, and its costs once they are told.
  std::vector<double> points{};
  std::vector<std::uint64_t> seeds{};
  Query query{};
  std::optional<std::vector<double>> told{};

  std::vector<Journal::Answer> journal{};  // what a saved solver of format 1 was told
  bool drops_next_tell = false;

  Channel(const Study& given, const Options& options, const std::string* saved) : study(given) {
    study.set_cost([this](const Query& asked, std::span<double> out) { answer(asked, out); });
    detail::Document& document = detail::Access::writable_document(study);
    document = detail::warmed(std::move(document));
    document.is_pointwise = true;
    if (saved == nullptr)
      session.emplace(document, options, detail::Hooks{.may_wait = true});
    else
      reopen(Journal::from_bytes(*saved), document, options);
    if (session) go_on();
    settle();
  }

  void reopen(Journal saved, const detail::Document& document, const Options& options) {
    std::istringstream in(saved.checkpoint);
    detail::RunRecord record = detail::read_checkpoint(in, "the saved solver");
    if (record.provenance.complete) {
      result = Result::from_bytes(saved.checkpoint);
      return;
    }
    std::optional<detail::RunDirectory> directory;
    if (!options.out.empty()) {
      directory.emplace(detail::RunDirectory::open(options.out));
      if (directory->is_published())
        detail::reject("the run in {} has been finished since this copy of it was saved; load it",
                       options.out.string());
    }
    journal = std::move(saved.answers);
    const std::vector<detail::ChainId> running = record.tile.chains;
    session.emplace(std::move(record), document, options, std::move(directory),
                    detail::Hooks{.may_wait = true});
    // The caller may hold a query of the method that a search has replaced.
    drops_next_tell = saved.format == 1 && !running.empty() &&
                      session->plan().group_of(running[0].config).search != nullptr;
  }

  void answer(const Query& asked, std::span<double> out) {
    if (told && std::ranges::equal(asked.seeds, seeds) &&
        std::ranges::equal(asked.points, points)) {
      std::ranges::copy(*std::exchange(told, {}), out.begin());
    } else if (!replay(asked, out)) {
      points.assign(asked.points.begin(), asked.points.end());
      seeds.assign(asked.seeds.begin(), asked.seeds.end());
      query = {points, seeds, asked.dimension, asked.outputs};
      told.reset();
      throw detail::AwaitsAnswers{};
    }
    for (size_t n = 0; asked.answered != nullptr && n < asked.seeds.size(); ++n)
      (*asked.answered)(n, detail::kNaN);  // only the caller knows how long each took
  }

  bool replay(const Query& asked, std::span<double> out) {
    if (journal.empty()) return false;
    const std::string hash = detail::Hasher()
                                 .add_bytes(asked.points.data(), asked.points.size_bytes())
                                 .add_bytes(asked.seeds.data(), asked.seeds.size_bytes())
                                 .hex();
    const auto known = std::ranges::find(journal, hash, &Journal::Answer::query);
    if (known == journal.end() || known->costs.size() != out.size()) return false;
    std::ranges::copy(known->costs, out.begin());
    journal.erase(known);
    return true;
  }

  void go_on() {
    try {
      result = session->finish();
    } catch (const detail::AwaitsAnswers&) {
      return;
    } catch (...) {
      error = std::current_exception();
    }
    session.reset();
  }

  /// Throws if the run has ended in an error.
  void settle() const {
    if (error) std::rethrow_exception(error);
  }
};

AskTell::AskTell(const Study& study, const Options& options)
    : channel_(std::make_unique<Channel>(study, options, nullptr)) {}

AskTell::AskTell(const Study& study, const Options& options, const std::string& saved)
    : channel_(std::make_unique<Channel>(study, options, &saved)) {}

AskTell::~AskTell() {
  try {
    if (channel_->session) channel_->session->run().save();
  } catch (...) {  // NOLINT(bugprone-empty-catch): the last checkpoint and the record stand
  }
}

bool AskTell::done() const {
  channel_->settle();
  return channel_->result.has_value();
}

Query AskTell::ask() const {
  if (done()) detail::reject("ask: the run is done");
  channel_->drops_next_tell = false;
  return channel_->query;
}

void AskTell::tell(std::span<const double> costs) {
  if (std::exchange(channel_->drops_next_tell, false)) return;
  if (done()) detail::reject("tell: the run is done");
  const size_t expected = channel_->seeds.size() * (1 + channel_->query.outputs.size());
  if (costs.size() != expected)
    detail::reject("tell: expected {} costs, one for each point, but got {}", expected,
                   costs.size());
  channel_->told.emplace(costs.begin(), costs.end());
  channel_->go_on();
}

Result AskTell::result() const {
  if (done()) return *channel_->result;
  detail::Session& session = *channel_->session;
  return detail::unfinished_result(session.run().so_far(), &session.plan());
}

std::string AskTell::save() const {
  if (done()) return Journal{channel_->result->to_bytes()}.to_bytes();
  std::ostringstream out;
  detail::write_checkpoint(out, channel_->session->run().so_far());
  return Journal{std::move(out).str()}.to_bytes();
}

bool detail::Access::drops_next_tell(const AskTell& solver) {
  return solver.channel_->drops_next_tell;
}

}  // namespace freemessage
