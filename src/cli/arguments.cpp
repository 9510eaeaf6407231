#include "cli/arguments.hpp"

#include <CLI/CLI.hpp>
#include <charconv>

namespace freemessage::cli {
namespace {

void parse_shard(const std::string& text, Options& options) {
  const char* end = text.data() + text.size();
  const auto first = std::from_chars(text.data(), end, options.shard);
  if (first.ec == std::errc() && first.ptr != end && *first.ptr == '/') {
    const auto second = std::from_chars(first.ptr + 1, end, options.shards);
    if (second.ec == std::errc() && second.ptr == end) return;
  }
  throw CLI::ValidationError("--shard", "expected I/N, such as 0/4, but got " + text);
}

void add_machine_options(CLI::App& command, Arguments& arguments) {
  Options& options = arguments.options;
  command.add_option("--backend", options.backend, "auto, cpu or cuda");
  command.add_option("--threads", options.threads, "CPU threads (default: all)");
  command.add_option("--workers", options.workers,
                     "Copies of problem.command (default: one for each thread)");
  command.add_option("--isa", options.isa, "auto, scalar, avx2, avx512 or neon");
  command.add_option("--devices", options.devices, "GPUs to use, such as 0,2 (default: all)")
      ->delimiter(',')
      ->allow_extra_args(false);
  command.add_option("--kernel", options.kernel, "On a GPU: auto, thread, batch or dimension");
  command.add_option("--checkpoint-every", options.checkpoint_seconds,
                     "Seconds between checkpoints (default: 30)");
  command.add_flag("--quiet,-q", arguments.quiet, "No progress or notes; warnings still show");
}

CLI::Option* add_output_options(CLI::App& command, Options& options) {
  command.add_flag("--overwrite", options.overwrite, "Replace earlier results in DIR");
  return command
      .add_option_function<std::string>(
          "--out,-o", [&options](const std::string& path) { options.out = path; },
          "Where results go")
      ->type_name("DIR");
}

void add_assignments(CLI::App& command, Arguments& arguments, const char* help) {
  command.add_option("--set", arguments.assignments, help)
      ->type_name("KEY=VALUE")
      ->allow_extra_args(false);
}

void add_table_option(CLI::App& command, Arguments& arguments) {
  command
      .add_option_function<std::string>(
          "--csv", [&arguments](const std::string& path) { arguments.table = path; },
          "Also write the table to this file")
      ->type_name("FILE");
}

std::vector<double> parse_point(const std::string& text) {
  std::vector<double> point;
  for (const std::string& cell : CLI::detail::split(text, ',')) {
    if (!CLI::detail::lexical_cast(cell, point.emplace_back()))
      throw CLI::ValidationError("--at", "expected numbers such as 1,0.5,-2, but got " + text);
  }
  return point;
}

void add_quasigradient_options(CLI::App& command, Arguments& arguments) {
  command
      .add_option_function<std::vector<std::string>>(
          "--at",
          [&arguments](const std::vector<std::string>& points) {
            for (const std::string& point : points)
              arguments.measurement.at.push_back(parse_point(point));
          },
          "A point; may be repeated (default: the start)")
      ->type_name("X,Y,...")
      ->allow_extra_args(false);
  command.add_option("--draws", arguments.measurement.draws,
                     "Of each configuration (default: 10000)");
  add_assignments(command, arguments, "Override a study key");
  add_table_option(command, arguments);
  add_machine_options(command, arguments);
}

void add_run_options(CLI::App& command, Arguments& arguments) {
  add_output_options(command, arguments.options)
      ->description("Where results go (default: a new folder under results/)");
  add_assignments(command, arguments, "Override a study key");
  command
      .add_option_function<std::string>(
          "--shard",
          [&arguments](const std::string& text) { parse_shard(text, arguments.options); },
          "Run the I-th of N parts, from 0")
      ->type_name("I/N");
  add_machine_options(command, arguments);
}

}  // namespace

Arguments parse_arguments(int argc, char** argv) {
  Arguments arguments;
  std::string path;
  std::vector<std::string> shards;
  CLI::App app("Risk-aware optimisation of noisy black-box costs, thousands of chains at once.",
               "freemessage");
  app.set_version_flag("--version", "freemessage " + version());
  app.require_subcommand(0, 1);

  add_run_options(*app.add_subcommand("demo", "Run the paper's experiment"), arguments);
  CLI::App* run = app.add_subcommand("run", "Run a study. One with a cost in C++ runs that code.");
  run->add_option("study", path, "A TOML file")->required();
  add_run_options(*run, arguments);
  CLI::App* resume = app.add_subcommand("resume", "Finish an interrupted run");
  resume->add_option("dir", path, "The run's directory")->required();
  add_machine_options(*resume, arguments);
  CLI::App* extend =
      app.add_subcommand("extend", "Add replicates or swept values to a finished run");
  extend->add_option("dir", path, "The run's directory")->required();
  add_assignments(*extend, arguments, "Such as run.replicates=256, or sweep.risk.c=[2,5]");
  add_output_options(*extend, arguments.options)
      ->description("Where results go (default: in place)");
  add_machine_options(*extend, arguments);
  CLI::App* compare = app.add_subcommand("compare", "Put two results side by side");
  compare->add_option("dirs", shards, "Their directories")->required()->expected(2);
  add_table_option(*compare, arguments);
  CLI::App* measure =
      app.add_subcommand("quasigradient", "Measure the variance and the bias of a study's steps");
  measure->add_option("study", path, "A TOML file")->required();
  add_quasigradient_options(*measure, arguments);
  CLI::App* merge = app.add_subcommand("merge", "Join the shards of a study");
  merge->add_option("shards", shards, "Their directories")->required();
  add_output_options(*merge, arguments.options)->required();
  merge->add_flag("--quiet,-q", arguments.quiet, "No notes");
  app.add_subcommand("report", "Write a run's report.html afresh, finished or not")
      ->add_option("dir", path, "The run's directory")
      ->required();
  app.add_subcommand("devices", "List this machine's instruction sets and GPUs");
  CLI::App* selftest =
      app.add_subcommand("selftest", "Check known answers, and every back end against the others");
  selftest->add_flag("--require-gpu", arguments.requires_gpu, "Fail if there is no usable GPU");
  selftest->add_option("--report", path, "Write the findings as JSON")->type_name("FILE");
  app.add_subcommand("keys", "List the keys of a study");

  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    arguments.exit_code = app.exit(error) == 0 ? 0 : 2;
    return arguments;
  }
  if (app.get_subcommands().empty()) {
    std::cerr << app.help();
    arguments.exit_code = 2;
    return arguments;
  }
  arguments.command = app.get_subcommands()[0]->get_name();
  arguments.path = path;
  arguments.shards.assign(shards.begin(), shards.end());
  return arguments;
}

}  // namespace freemessage::cli
