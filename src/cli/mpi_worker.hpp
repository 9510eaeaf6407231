// What one MPI rank does with its share of the chains, and the orders by which rank 0 asks for it.
//
// Rank 0 sends each worker the study, then orders, then an empty message. Every answer opens with
// an error text, which is empty on success.
#pragma once

#include "backend/backend.hpp"
#include "cli/mpi_link.hpp"

namespace freemessage::cli {

enum class Order : int {
  execute,     // a request -> its output and its seconds
  hold,        // a request -> nothing more
  step,        // a Slice -> the state before it, if it saves; and then, apart, its seconds
  fetch,       // -> the state
  fetch_some,  // chains -> their state
  release,     // of the held chains; it has no answer
};

struct Slice {
  detail::u64 first, last;
  bool saves;
};

/// `execute` or `hold`, for the chains of a share. Its input moves into the message.
Message order_for(Order order, const detail::Request& whole, detail::Share& share);

/// One rank's own back end.
class Rank {
 public:
  /// Takes a fair share of the machine's cores, and its GPUs in turn.
  Rank(const detail::Plan& plan, Options options, const MpiLink& link,
       std::vector<std::string>& notes);

  [[nodiscard]] detail::Backend& backend() const { return *backend_; }
  /// The back end's description, with its "capacity".
  [[nodiscard]] detail::Json describe() const;
  /// On the device if they fit there, and otherwise in this rank's memory.
  std::unique_ptr<detail::Resident> hold(const detail::Request& request);

 private:
  int workers_;  // copies of a program
  std::unique_ptr<detail::Backend> backend_;
  // A held slice on the CPU runs on after a signal, so that all ranks stop at one step.
  std::unique_ptr<detail::Backend> unstoppable_;
};

/// Obeys rank 0 until it is dismissed. After a signal it ends the process.
void serve_rank_0(MpiLink& link, Options options);

}  // namespace freemessage::cli
