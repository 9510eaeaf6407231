#include "cli/selftest.hpp"

#include <sstream>

#include "backend/cuda.hpp"
#include "freemessage/freemessage.hpp"
#include "support/hash.hpp"
#include "support/text.hpp"

namespace freemessage::cli {
namespace {

Study paper(const char* precision, int steps, int replicates) {
  Study study;
  study.set("problem.cost", "paper-ridge").set("solver.gamma", 0.02).set("trace.points", 0);
  study.set("run.precision", precision)
      .set("run.steps", steps)
      .set("run.replicates", replicates)
      .set("score.samples", 32)
      .set("score.audit", false);
  return study;
}

std::string fingerprint(const Result& result) {
  std::ostringstream chains;
  result.write_chains(chains);
  return detail::Hasher().add(chains.str()).hex().substr(0, 16);
}

std::string statistics(const Result& result) {
  return detail::dump(detail::parse_json(result.summary_json(), "the summary")["configurations"]);
}

class Checks {
 public:
  void check(const std::string& name, const std::function<std::pair<bool, std::string>()>& test) {
    std::pair<bool, std::string> outcome;
    try {
      outcome = test();
    } catch (const std::exception& error) {
      outcome = {false, error.what()};
    }
    failures_ += outcome.first ? 0 : 1;
    fmt::print("{:<5}{:<48}{}\n", outcome.first ? "ok" : "FAIL", name, outcome.second);
    std::fflush(stdout);
  }

  void known_answers() {
    check("Philox4x32-10 known answer", [] {
      const detail::Address<1> at{0x243F6A88, 0x13198A2E,
                                  0x03707344};  // digits of pi, from Random123
      const auto bits = random_block(detail::Key(0x299F31D0A4093822), at, 0x85A308D3);
      const std::string words = fmt::format("{:08x} {:08x} {:08x} {:08x}", bits.a.lane(0),
                                            bits.b.lane(0), bits.c.lane(0), bits.d.lane(0));
      return std::pair(words == "d16cfe09 94fdcceb 5001e420 24126ea1", words);
    });
    check("the paper's optimum, k = 0.8027", [] {
      Options options;
      options.backend = "cpu";
      const double k = run(paper("f64", 100'000, 1), options).chain(0, 0).xavg[6];
      return std::pair(std::abs(k - 0.802722) < 0.03, fmt::format("k = {:.4f}", k));
    });
  }

  void same_bits(const std::string& name, const Options& options) {
    Options reference;
    reference.backend = "cpu";
    reference.isa = "scalar";
    for (const char* precision : {"f32", "f64"}) {
      check(fmt::format("{}, {}: the scalar CPU's bits", name, precision), [&] {
        Study study = paper(precision, 50, 37);
        if (options.backend == "cpu")
          study.assign(R"(sweep.solver.method=["free-message","message","sgd","adaptive","auto"])");
        const std::string own = fingerprint(run(study, options));
        return std::pair(own == fingerprint(run(study, reference)), own);
      });
    }
  }

  /// A small study of each kind against the CPU, with a line on each kernel that it loaded.
  void every_kernel(const std::string& name, Options options) {
    struct Case {
      const char *name, *kernel, *keys;
    };
    constexpr Case kCases[] = {
        {"a sweep that shares its draws", "thread", "sweep.risk.c=[0,1] run.replicates=3"},
        {"the fast generator, drawn ahead", "auto", "run.generator=fast run.precision=f32"},
        {"the automatic schedule", "thread", "solver.schedule=auto solver.pilot=0.5"},
        {"message and sgd", "thread", R"(sweep.solver.method=["message","sgd"] run.sampling=even)"},
        {"adaptive on a simplex", "thread",
         "solver.method=adaptive domain.kind=simplex risk.measure=entropic"},
        {"auto with CVaR", "thread", "solver.method=auto risk.measure=cvar"},
        {"a block for a minibatch", "batch", "solver.directions=64"},
        {"blocks for a minibatch", "batch", "solver.directions=1024 run.replicates=1 run.steps=3"},
        {"a block for the coordinates", "dimension", "run.steps=3"},
        {"the sort and the totals", "thread",
         "run.replicates=4500 run.steps=0 score.samples=2 solver.start_spread=1"}};
    Options cpu;
    cpu.backend = "cpu";
    std::set<std::string> shown;
    for (const Case& each : kCases) {
      std::vector<std::string> modules;
      check(fmt::format("{}: {}", name, each.name), [&] {
        Study study = paper("f64", 8, 2);
        for (const std::string& key : detail::split(each.keys, ' ')) study.assign(key);
        options.kernel = each.kernel;
        std::string given_up;
        options.on_note = [&](const std::string& note) {
          if (note.starts_with(detail::kHostTakesOver)) given_up = note;
        };
        const Result own = run(study, options), expected = run(study, cpu);
        if (!given_up.empty()) return std::pair(false, given_up);
        const detail::Json summary = detail::parse_json(own.summary_json(), "the summary");
        for (const detail::Json& line : summary["backend"]["modules"])
          modules.push_back(line.text());
        if (options.kernel != "batch")
          return std::pair(
              fingerprint(own) == fingerprint(expected) && statistics(own) == statistics(expected),
              fingerprint(own));
        const double gap = std::abs(own.chain(0, 0).objective / expected.chain(0, 0).objective - 1);
        return std::pair(gap < 1e-9, fmt::format("{:.1e} from the CPU", gap));
      });
      for (const std::string& line : modules) {
        if (shown.insert(line.substr(0, line.rfind(','))).second) fmt::print("       {}\n", line);
      }
    }
  }

  /// Grows the run until it takes a quarter of a second.
  void throughput(const std::string& name, const Options& options, int most_chains) {
    check(name + ", f32: throughput", [&] {
      for (int chains = 64, steps = 16;; (chains < most_chains ? chains : steps) *= 4) {
        const detail::Json timings = detail::parse_json(
            run(paper("f32", steps, chains), options).summary_json(), "the summary")["timings"];
        if (timings["stepping_seconds"].number() > 0.25)
          return std::pair(
              true, fmt::format("{:.3g} steps/s", timings["evaluations_per_second"].number() / 4));
      }
    });
  }

  [[nodiscard]] int failures() const { return failures_; }

 private:
  int failures_ = 0;
};

}  // namespace

int selftest() {
  fmt::print("freemessage {}, compiled by {}\n{}\n", version(), __VERSION__, describe_devices());
  Checks checks;
  checks.known_answers();
  Options cpu;
  cpu.backend = "cpu";
  for (const detail::Isa& isa : detail::known_isas()) {
    cpu.isa = isa.name;
    if (isa.supported && isa.name != "scalar") checks.same_bits(isa.name, cpu);
  }
  cpu.isa = "auto";
  checks.throughput("cpu", cpu, 4096);
  const detail::GpuSearch search = detail::find_gpus();
  for (const detail::Gpu& gpu : search.gpus) {
    Options cuda;
    cuda.backend = "cuda";
    cuda.devices = {gpu.index};
    cuda.kernel = "thread";
    checks.same_bits(fmt::format("cuda {}", gpu.index), cuda);
    checks.every_kernel(fmt::format("cuda {}", gpu.index), cuda);
    checks.throughput(fmt::format("cuda {}", gpu.index), cuda, 262'144);
  }
  if (search.gpus.empty()) fmt::print("skip the GPU against the CPU\n");
  fmt::print("\n{}\n", checks.failures() == 0 ? "all checks passed"
                                              : fmt::format("{} checks failed", checks.failures()));
  return checks.failures() == 0 ? 0 : 1;
}

}  // namespace freemessage::cli
