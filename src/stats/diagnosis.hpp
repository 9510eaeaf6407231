// Why a configuration's answer should be doubted, and what to do about it. docs/diagnoses.md lists
// the causes, and run/audit.hpp gathers the evidence that the chains' records lack.
#pragma once

#include "results/ledger.hpp"

namespace freemessage::detail {

/// A difference of objectives matters from this many deviations of the cost up.
constexpr double kNotableDeviations = 0.25;

struct Diagnosis {
  std::string cause;  // a fixed name, for programs
  std::string evidence, remedy;
  bool doubts_answer = true;  // if not, the method has coped with it

  [[nodiscard]] std::string message() const { return evidence + "; " + remedy; }
};

/// A cause that explains another comes alone. None for a run that release 1.0 scored.
std::vector<Diagnosis> diagnose(const Manifest& manifest, const Ledger& ledger, u32 config);

}  // namespace freemessage::detail
