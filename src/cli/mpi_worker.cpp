#include "cli/mpi_worker.hpp"

#include <unistd.h>

#include <thread>

#include "support/stopwatch.hpp"

namespace freemessage::cli {
namespace {

using namespace detail;  // NOLINT(google-build-using-namespace): this file runs a back end

/// Chains that wait in memory between slices. Their steps run in `wait`.
class HostResident final : public Resident {
 public:
  HostResident(Backend& backend, const Request& request)
      : backend_(backend),
        settings_(request.chains.settings, request.chains.settings + request.settings_size),
        share_(request, 0, request.chains.count),
        request_(request) {
    request_.chains.settings = settings_.data();
    request_.task.last = request_.task.first;
  }

  void start(u64 /*first*/, u64 last) override { request_.task.last = last; }
  void wait() override {
    if (request_.task.first == request_.task.last) return;
    backend_.execute(share_.request(request_));
    share_.input.swap(share_.output);
    request_.task.first = request_.task.last;
  }
  void fetch(double* state) override { std::ranges::copy(current(), state); }
  std::vector<double> fetch_some(std::span<const u32> chains) override {
    return columns_of(current().data(), share_.config.size(), request_.task.input_fields(), chains);
  }
  void begin_fetch() override { snapshot_ = current(); }
  void end_fetch(double* state) override { std::ranges::copy(snapshot_, state); }

 private:
  const std::vector<double>& current() {
    wait();
    return share_.input;
  }

  Backend& backend_;
  std::vector<double> settings_, snapshot_;
  Share share_;
  Request request_;  // its steps are those that are queued
};

class Worker {
 public:
  Worker(MpiLink& link, Options options) : link_(link), options_(std::move(options)) {
    options_.on_note = [](const std::string& note) { fmt::print(stderr, "{}\n", note); };
  }

  void obey(Message message) {
    if (!rank_) return answer([&](Message& reply) { reply.put(prepare(message)); });
    const auto order = message.take_one<Order>();
    switch (order) {
      case Order::execute:
      case Order::hold: return answer([&](Message& reply) { take_request(order, message, reply); });
      case Order::step: return step(message.take_one<Slice>());
      case Order::fetch:
        return answer([&](Message& reply) { reply.put(state_by(&Resident::fetch)); });
      case Order::fetch_some:
        return answer([&](Message& reply) {
          reply.put(held_->fetch_some(message.take<std::vector<u32>>()));
        });
      case Order::release: return held_.reset();
    }
  }

 private:
  /// Sends what `work` puts in the reply, or else its error.
  void answer(const std::function<void(Message&)>& work) {
    Message reply;
    try {
      work(reply.put(std::string()));
    } catch (const std::exception& error) {
      (reply = {}).put(std::string(error.what()));
    }
    link_.send(0, std::move(reply), stop_flag(options_));
  }

  std::string prepare(Message& message) {
    const Json study = parse_json(message.take<std::string>(), "the study");
    plan_ =
        make_plan(parse_json_study(study, message.take<std::string>()), select_isa(options_.isa));
    options_.kernel = message.take<std::string>();
    options_.out = message.take<std::string>();
    std::vector<std::string> notes;
    rank_ = std::make_unique<Rank>(plan_, options_, link_, notes);
    return dump({{"manifest", plan_.manifest}, {"backend", rank_->describe()}, {"notes", notes}});
  }

  void take_request(Order order, Message& message, Message& reply) {
    Request whole{&plan_.groups.at(message.take_one<u32>()), message.take_one<Task>(), {}, 0};
    const auto settings = message.take<std::vector<double>>();
    whole.chains.settings = settings.data();
    whole.chains.settings_size = whole.task.settings_size();
    whole.settings_size = settings.size();
    Share share;
    share.config = message.take<std::vector<u32>>();
    share.replicate = message.take<std::vector<u32>>();
    share.input = message.take<std::vector<double>>();
    if (order == Order::hold) {
      held_ = rank_->hold(share.request(whole));
      state_size_ = share.input.size();
      return;
    }
    const Stopwatch watch;
    rank_->backend().execute(share.request(whole));
    reply.put(share.output).put_one(watch.seconds());
  }

  void step(Slice slice) {
    const Stopwatch watch;
    if (slice.saves) {
      answer([&](Message& reply) {
        held_->begin_fetch();
        held_->start(slice.first, slice.last);
        reply.put(state_by(&Resident::end_fetch));
      });
    }
    answer([&](Message& reply) {
      if (!slice.saves) held_->start(slice.first, slice.last);
      held_->wait();
      reply.put_one(watch.seconds());
    });
  }

  std::vector<double> state_by(void (Resident::*fetch)(double*)) {
    std::vector<double> state(state_size_);
    std::invoke(fetch, *held_, state.data());
    return state;
  }

  MpiLink& link_;
  Options options_;
  Plan plan_;
  std::unique_ptr<Rank> rank_;
  std::unique_ptr<Resident> held_;
  size_t state_size_ = 0;  // of all the held chains
};

}  // namespace

Message order_for(Order order, const Request& whole, Share& share) {
  Message message;
  message.put_one(order).put_one(whole.group->index).put_one(whole.task);
  message.put(whole.chains.settings, whole.settings_size).put(share.config).put(share.replicate);
  message.put(std::exchange(share.input, {}));
  return message;
}

Rank::Rank(const Plan& plan, Options options, const MpiLink& link,
           std::vector<std::string>& notes) {
  if (options.threads == 0) {
    const int fair_share =
        std::max(1, static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN)) / link.local_size());
    options.threads =
        std::min<int>(fair_share, make_cpu_backend(options)->describe()["threads"].integer());
  }
  workers_ = options.workers > 0 ? options.workers : options.threads;
  backend_ = make_backend(plan, options, notes, {link.size(), link.local_rank()});
  options.stop = nullptr;
  if (!backend_->is_wide()) unstoppable_ = make_cpu_backend(options);
}

Json Rank::describe() const {
  Json description = backend_->describe();
  description["capacity"] = backend_->capacity();
  description["workers"] = workers_;
  return description;
}

std::unique_ptr<Resident> Rank::hold(const Request& request) {
  if (std::unique_ptr<Resident> held = backend_->hold(request)) return held;
  return std::make_unique<HostResident>(unstoppable_ ? *unstoppable_ : *backend_, request);
}

void serve_rank_0(MpiLink& link, Options options) {
  const int* stop = stop_flag(options);
  link.set_patience(kWorkersPatience);
  try {
    Worker worker(link, std::move(options));
    for (Message message = link.receive(0, stop); !message.bytes().empty();
         message = link.receive(0, stop))
      worker.obey(std::move(message));
  } catch (const Stopped&) {
    // mpirun kills every rank once one exits, so rank 0 gets a moment to save its checkpoint.
    if (!link.is_broken())
      std::this_thread::sleep_for(std::chrono::duration<double>(kWorkersPatience));
    std::_Exit(128 + *stop);
  }
}

}  // namespace freemessage::cli
