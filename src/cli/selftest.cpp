#include "cli/selftest.hpp"

#include <sstream>

#include "backend/cuda.hpp"
#include "cli/selftest_report.hpp"
#include "cli/selftest_studies.hpp"
#include "cost/cache.hpp"
#include "freemessage/freemessage.hpp"
#include "support/files.hpp"
#include "support/hash.hpp"

namespace freemessage::cli {
namespace {

using detail::fail;

Options on_the_cpu(const std::string& isa = "auto") {
  Options options;
  options.backend = "cpu";
  options.isa = isa;
  return options;
}

Options on_the_gpu(const detail::Gpu& gpu, const char* kernel) {
  Options options;
  options.backend = "cuda";
  options.devices = {gpu.index};
  options.kernel = kernel;
  return options;
}

detail::Json summary_of(const Result& result) {
  return detail::parse_json(result.summary_json(), "the summary");
}

/// The largest difference in any coordinate of x or of its average, or in an objective.
double largest_difference(const Result& own, const Result& expected) {
  double largest = 0;
  const auto compare = [&](double a, double b) {
    if (!std::isfinite(a - b)) fail("a chain has {} where the CPU's has {}", a, b);
    largest = std::max(largest, std::abs(a - b));
  };
  for (size_t config = 0; config < own.configurations(); ++config) {
    for (size_t replicate = 0; replicate < own.replicates(config); ++replicate) {
      const ChainResult a = own.chain(config, replicate), b = expected.chain(config, replicate);
      compare(a.objective, b.objective);
      for (size_t i = 0; i < a.x.size(); ++i)
        compare(a.x[i], b.x[i]), compare(a.xavg[i], b.xavg[i]);
    }
  }
  return largest;
}

/// Returns a fingerprint, which is the same on every machine.
std::string require_same_bits(const Result& own, const Result& expected) {
  if (const double difference = largest_difference(own, expected); difference != 0)
    fail("x or the objective is {:.1e} from the CPU's", difference);
  detail::Hasher fingerprint;
  for (const char* table : {"chains", "traces"}) {
    std::ostringstream text, wanted;
    own.write_csv(table, text);
    expected.write_csv(table, wanted);
    if (text.str() != wanted.str()) fail("{}.csv differs from the CPU's", table);
    fingerprint.add(text.str());
  }
  if (dump(summary_of(own)["configurations"]) != dump(summary_of(expected)["configurations"]))
    fail("the statistics differ from the CPU's");
  return fingerprint.hex().substr(0, 16);
}

void check_the_cpu(SelftestReport& report) {
  report.check("Philox4x32-10 known answer", [] {
    const detail::Address<1> at{0x243F6A88, 0x13198A2E, 0x03707344};  // Random123's digits of pi
    const auto bits = random_block(detail::Key(0x299F31D0A4093822), at, 0x85A308D3);
    std::string words = fmt::format("{:08x} {:08x} {:08x} {:08x}", bits.a.lane(0), bits.b.lane(0),
                                    bits.c.lane(0), bits.d.lane(0));
    if (words != "d16cfe09 94fdcceb 5001e420 24126ea1") fail("it gave {}", words);
    return words;
  });
  report.check("the paper's optimum, k = 0.8027", [] {
    const double k = run(paper_study("f64", 100'000, 1), on_the_cpu()).chain(0, 0).xavg[6];
    if (!(std::abs(k - 0.802722) < 0.03)) fail("k = {:.4f}", k);
    return fmt::format("k = {:.4f}", k);
  });
  for (const detail::Isa& isa : detail::known_isas()) {
    for (const char* precision : {"f32", "f64"}) {
      if (!isa.supported || isa.name == "scalar") continue;
      report.check(fmt::format("{}, {}: the scalar CPU's bits", isa.name, precision), [&] {
        Study study = paper_study(precision, 50, 37);
        study.assign(R"(sweep.solver.method=["free-message","message","sgd","adaptive","auto"])");
        return require_same_bits(run(study, on_the_cpu(isa.name)),
                                 run(study, on_the_cpu("scalar")));
      });
    }
  }
}

Result stopped_and_resumed(const Study& study, Options first, const Options& second) {
  const detail::Workshop workshop;
  std::atomic<int> stop = 0;
  first.out = workshop / "run";
  first.stop = &stop;
  first.on_step = [&](const Step& step) { stop = 2 * step.number >= step.steps ? 1 : 0; };
  try {
    run(study, first);
  } catch (const Interrupted&) {
    return resume(first.out, second);
  }
  fail("the run did not stop");
}

/// While it lives, a run has room for only a few dozen chains.
class LittleMemory {
 public:
  LittleMemory() {
    if (const char* value = std::getenv(detail::kGpuMemoryVariable)) before_ = value;
    setenv(detail::kGpuMemoryVariable, "0.01", 1);
  }
  LittleMemory(const LittleMemory&) = delete;
  LittleMemory& operator=(const LittleMemory&) = delete;
  ~LittleMemory() { setenv(detail::kGpuMemoryVariable, before_.c_str(), 1); }

 private:
  std::string before_;
};

std::string compare_with_the_cpu(const GpuCase& each, const detail::Gpu& gpu,
                                 SelftestReport& report) {
  if (each.needs_host_compiler() && !detail::why_no_host_compiler().empty())
    throw NotRun{detail::why_no_host_compiler()};
  if (each.twist == GpuCase::reduced && !detail::why_no_thrust().empty())
    throw NotRun{detail::why_no_thrust()};
  Options options = on_the_gpu(gpu, each.kernel);
  std::string handed_over;
  options.on_note = [&](const std::string& note) {
    if (note.starts_with(detail::kHostTakesOver)) handed_over = note;
  };
  std::optional<LittleMemory> little;
  if (each.twist == GpuCase::tiled) little.emplace();
  const Study study = each.study();
  const Result own = run(study, options), expected = run(study, on_the_cpu());
  const detail::Json backend = summary_of(own)["backend"];
  for (const detail::Json& line : backend["modules"]) report.mention(line.text());
  // A search that kept its start would agree with the CPU whatever the GPU had computed.
  const detail::Json config = summary_of(expected)["configurations"];
  if (each.twist != GpuCase::reduced &&
      config[0]["objective"]["mean"] == config[0]["start_objective"])
    fail("the chains did not move");
  if (!handed_over.empty()) fail("{}", handed_over);
  if (each.twist == GpuCase::tiled && backend["tiles"].integer() < 2)
    fail("all chains ran at once");
  if (each.twist == GpuCase::resumed) {
    require_same_bits(stopped_and_resumed(study, options, on_the_cpu()), expected);
    require_same_bits(stopped_and_resumed(study, on_the_cpu(), options), expected);
  }
  if (options.kernel != "batch") return require_same_bits(own, expected);
  constexpr double kRounding = 1e-12;  // in f64, after a few steps
  const double difference = largest_difference(own, expected);
  if (difference > kRounding) fail("x or the objective is {:.1e} from the CPU's", difference);
  return fmt::format("within {:.1e} of the CPU", difference);
}

/// Grows the run, first in chains and then in steps, until its steps take a quarter of a second.
void measure_speed(const std::string& name, const Options& options, int most_chains,
                   SelftestReport& report) {
  constexpr double kTellingSeconds = 0.25;
  run(paper_study("f32", 1, 1), options);  // so that compiling and loading are not timed
  for (int chains = 64, steps = 16;; (chains < most_chains ? chains : steps) *= 4) {
    const detail::Json timings =
        summary_of(run(paper_study("f32", steps, chains), options))["timings"];
    if (const double seconds = timings["stepping_seconds"].number(); seconds > kTellingSeconds)
      return report.add_speed(name, chains, static_cast<double>(chains) * steps / seconds);
  }
}

}  // namespace

int selftest(bool requires_gpu, const std::filesystem::path& report_path) {
  // This finds a bad path at once, and no crash can leave an older run's verdict there.
  if (!report_path.empty())
    detail::write_atomically(report_path,
                             R"({"format": 1, "success": false, "verdict": "unfinished"})");
  SelftestReport report;
  check_the_cpu(report);
  const detail::GpuSearch search = detail::find_gpus();
  for (const detail::Gpu& gpu : search.gpus) {
    for (const GpuCase& each : gpu_cases())
      report.check(fmt::format("cuda {}: {}", gpu.index, each.name),
                   [&] { return compare_with_the_cpu(each, gpu, report); });
  }
  if (!report.has_failed()) {  // the speed of wrong answers is of no use
    measure_speed("cpu", on_the_cpu(), 4096, report);
    for (const detail::Gpu& gpu : search.gpus)
      measure_speed(fmt::format("cuda {}", gpu.index), on_the_gpu(gpu, "thread"), 262'144, report);
  }
  const bool succeeds = !report.has_failed() && !(requires_gpu && search.gpus.empty());
  const detail::Json found = report.conclude(search.gpus.empty() ? search.problem : "", succeeds);
  if (!report_path.empty()) detail::write_atomically(report_path, dump(found, 2) + "\n");
  return succeeds ? 0 : 1;
}

}  // namespace freemessage::cli
