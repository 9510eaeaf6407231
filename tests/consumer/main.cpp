// Usage: PROGRAM BACKEND [KEY=VALUE]...   Prints chains.csv for study.toml, with its cost compiled
// in.
#include <freemessage/compile.hpp>
#include <freemessage/freemessage.hpp>
#include <iostream>

#include "ridge.hpp"

int main(int argc, char** argv) {
  fm::Study study = fm::Study::load("study.toml");
  study.set_cost(fm::compile<Cost>());
  for (int i = 2; i < argc; ++i) study.assign(argv[i]);
  fm::Options options;
  options.backend = argv[1];
  fm::run(study, options).write_chains(std::cout);
}
