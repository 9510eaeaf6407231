#pragma once

#include "freemessage/ask_tell.hpp"
#include "freemessage/result.hpp"
#include "freemessage/study.hpp"

namespace freemessage::detail {

/// The library's way into the public classes.
struct Access {
  static const auto& variant(const Value& value) { return value.value_; }
  static const Document& document(const Study& study) { return *study.document_; }
  static Document& writable_document(Study& study) { return *study.document_; }
  static bool drops_next_tell(const AskTell& solver);
  static const CpuCost* cpu(const CompiledCost& cost) { return cost.cpu_; }
  static const CudaCost* cuda(const CompiledCost& cost) { return cost.cuda_; }
  static const Outcome& outcome(const Result& result) { return *result.outcome_; }
  static Result result(std::shared_ptr<const Outcome> outcome) {
    return Result(std::move(outcome));
  }
};

}  // namespace freemessage::detail
