#include "run/lookout.hpp"

namespace freemessage::detail {

Lookout::Lookout(const Plan& plan, const Options& options, Provenance& provenance)
    : plan_(plan),
      provenance_(provenance),
      is_wanted_(options.on_progress || !options.out.empty()) {
  Options own;
  own.isa = options.isa, own.threads = 1;
  cpu_ = make_cpu_backend(own);
}

void Lookout::look_at(ChainId chain, std::span<const double> x, double latest_cost) {
  constexpr u32 kSamples = 256;  // the same ones each time, so that a change is x's doing
  constexpr double kPausesForALook = 100;
  since_look_.restart();
  if (plan_.group_of(chain.config).problem->cost.external) return note(latest_cost);
  if (!search::all_finite(x)) return;
  Evaluator evaluator(*cpu_);
  Driver(plan_, evaluator, [](double, double) {})
      .score(
          std::array{chain}, {.most = kSamples},
          [&](size_t /*chain*/, std::span<double> out) { std::ranges::copy(x, out.begin()); },
          [&](size_t /*chain*/, const Scored& scored) {
            note(plan_.manifest.configs[chain.config].sign() * scored.score.objective);
          });
  pause_ = std::max(kShortestPause, kPausesForALook * since_look_.seconds());
}

void Lookout::note(double objective) {
  constexpr size_t kMostKept = 400;
  if (!std::isfinite(objective)) return;
  auto& kept = provenance_.so_far;
  // Each look takes the last one's place, until that stands well apart from the one before it.
  if (kept.size() > 1 && kept.back()[0] - kept.end()[-2][0] < provenance_.evaluations / kMostKept)
    kept.pop_back();
  kept.push_back({provenance_.evaluations, objective_ = objective});
}

}  // namespace freemessage::detail
