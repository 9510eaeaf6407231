// Prints the evaluator's evaluations a second on the paper's cost, on one thread.
//
//   freemessage_evaluator PRECISION POINTS SAMPLES
#include "backend/backend.hpp"
#include "study/document.hpp"
#include "support/access.hpp"
#include "support/stopwatch.hpp"

int main(int count, char** words) {
  namespace detail = freemessage::detail;
  if (count != 4) return 2;
  freemessage::Study study;
  study.assign("problem.cost=paper-ridge").assign("solver.method=auto");
  study.assign(std::string("run.precision=") + words[1]);
  const detail::Plan plan =
      detail::make_plan(detail::Access::document(study), detail::select_isa("auto"));
  freemessage::Options options;
  options.threads = 1;
  const auto backend = detail::make_cpu_backend(options);

  detail::search::Batch batch{{std::stoi(words[2]), plan.groups[0].shape.dimension},
                              0,
                              static_cast<detail::u32>(std::stoi(words[3]))};
  double next = 0;
  for (double& coordinate : batch.points.numbers()) coordinate = next += 1e-4;
  batch.values.resize(batch.evaluations());
  const detail::Demand demand{0, 0, plan.configs[0].parameters.data(), &batch};
  const detail::Stopwatch watch;
  for (; watch.seconds() < 0.5; batch.first_sample += batch.samples)
    backend->evaluate({plan.groups.data(), detail::Phase::solve, {&demand, 1}});
  fmt::print("{}\n",
             static_cast<double>(batch.first_sample) * batch.points.rows() / watch.seconds());
}
