#include "backend/external.hpp"

#include "support/limits.hpp"

namespace freemessage::detail {

void advance_external(const Request& request, const StepsWithExchange& steps) {
  const Shape& shape = request.task.shape;
  const u64 per_chain = method_facts(shape).evaluations;
  const u64 rows = per_chain * request.chains.count;
  require_memory(8.0 * static_cast<double>(rows) * (2 * shape.dimension + 8), "one step's points",
                 "use a smaller minibatch or fewer chains");
  std::vector<double> points(rows * shape.dimension), costs(rows * (1 + shape.outputs));
  std::vector<u64> seeds(rows);
  u64 step = request.task.first;
  auto answer = [&] { (*request.caller)(step++, points, seeds, costs); };
  Exchange exchange{points.data(),
                    seeds.data(),
                    costs.data(),
                    static_cast<int>(per_chain),
                    shape.outputs,
                    false,
                    [](void* owner) { (*static_cast<decltype(answer)*>(owner))(); },
                    &answer};
  steps(exchange);
}

void call_for_request(Backend& backend, const Request& request) {
  const Chains& chains = request.chains;
  const int d = request.task.shape.dimension, width = 1 + request.task.shape.outputs;
  Calls calls;
  std::vector<double> point(d), answers(static_cast<size_t>(chains.count) * width, kNaN);
  for (int call = 0; call < chains.count; ++call) {
    const auto input = [&](int field) { return chains.input[chains.index(field, call)]; };
    for (int i = 0; i < d; ++i) point[i] = input(i);
    calls.add({}, static_cast<u64>(input(d)) << 32 | static_cast<u64>(input(d + 1)), point);
    chains.output[chains.index(width, call)] = kNaN;
  }
  const std::function<void(size_t, double)> time = [&](size_t call, double seconds) {
    chains.output[chains.index(width, static_cast<int>(call))] = seconds;
  };
  Query query = calls.query(*request.group);
  query.answered = &time;
  backend.call(*request.group, query, answers);
  for (int call = 0; call < chains.count; ++call) {
    for (int k = 0; k < width; ++k)
      chains.output[chains.index(k, call)] = answers[static_cast<size_t>(call) * width + k];
  }
}

void call_by_requests(Backend& backend, const Group& group, const Query& query,
                      std::span<double> answers, const std::function<size_t()>& round) {
  const Task task{.shape = group.shape, .work = Work::calls};
  const size_t d = group.shape.dimension, width = 1 + group.outputs.size();
  for (size_t first = 0, count = 0; first < query.seeds.size(); first += count) {
    count = std::min(round(), query.seeds.size() - first);
    const std::vector<u32> nobody(count);
    std::vector<double> input(count * task.input_fields()), output(count * task.output_fields());
    for (size_t call = 0; call < count; ++call) {
      for (size_t i = 0; i < d; ++i) input[i * count + call] = query.points[(first + call) * d + i];
      input[d * count + call] = static_cast<double>(query.seeds[first + call] >> 32);
      input[(d + 1) * count + call] = static_cast<u32>(query.seeds[first + call]);
    }
    backend.execute({&group,
                     task,
                     {static_cast<int>(count), 0, nobody.data(), nobody.data(), nullptr,
                      input.data(), output.data()},
                     0});
    for (size_t call = 0; call < count; ++call) {
      for (size_t k = 0; k < width; ++k)
        answers[(first + call) * width + k] = output[k * count + call];
      if (query.answered != nullptr) (*query.answered)(first + call, output[width * count + call]);
    }
  }
}

}  // namespace freemessage::detail
