#include "cli/mpi_link.hpp"

#include <mpi.h>

#include <climits>
#include <thread>

#include "freemessage/kernels/cpu/interface.hpp"

namespace freemessage::cli {
namespace {

bool has_finished(MPI_Request& request) {
  int done = 0;
  MPI_Test(&request, &done, MPI_STATUS_IGNORE);
  return done != 0;
}

}  // namespace

MpiLink::MpiLink() {
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
  MPI_Comm_size(MPI_COMM_WORLD, &size_);
  MPI_Comm machine = MPI_COMM_NULL;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank_, MPI_INFO_NULL, &machine);
  MPI_Comm_rank(machine, &local_rank_);
  MPI_Comm_size(machine, &local_size_);
  MPI_Comm_free(&machine);
}

MpiLink::~MpiLink() {
  if (!broken_) MPI_Finalize();
}

bool MpiLink::all_say(const std::string& text) {
  const std::uint64_t own = std::hash<std::string>()(text);
  std::uint64_t ends[2] = {own, ~own};  // the largest, and the complement of the least
  MPI_Allreduce(MPI_IN_PLACE, ends, 2, MPI_UINT64_T, MPI_MAX, MPI_COMM_WORLD);
  return ends[0] == ~ends[1];
}

void MpiLink::wait(const std::function<bool()>& done, const int* stop) {
  constexpr int kEagerTries =
      2000;  // after these, sleep, so that waiting ranks leave the cores free
  for (int tries = 0; !done(); tries = std::min(tries + 1, kEagerTries)) {
    if (__atomic_load_n(stop, __ATOMIC_RELAXED) != 0) {
      if (!since_stop_) since_stop_.emplace();
      broken_ = since_stop_->seconds() >= patience_;
      if (broken_) throw detail::Stopped{};
    }
    if (tries == kEagerTries) std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
}

// The analyzer's MPI checker knows MPI_Wait, but not that MPI_Test also ends a request.
// NOLINTBEGIN(clang-analyzer-optin.mpi.MPI-Checker)
void MpiLink::send(int to, Message message, const int* stop) {
  if (broken_) throw detail::Stopped{};
  in_transit_ = std::move(message);
  const std::string& bytes = in_transit_.bytes();
  if (bytes.size() > INT_MAX)
    detail::fail("one rank's share of a tile is over 2 GB; use more ranks");
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Isend(bytes.data(), static_cast<int>(bytes.size()), MPI_BYTE, to, 0, MPI_COMM_WORLD,
            &request);
  wait([&] { return has_finished(request); }, stop);
}

Message MpiLink::receive(int from, const int* stop) {
  if (broken_) throw detail::Stopped{};
  MPI_Status status;
  wait(
      [&] {
        int arrived = 0;
        MPI_Iprobe(from, 0, MPI_COMM_WORLD, &arrived, &status);
        return arrived != 0;
      },
      stop);
  int size = 0;
  MPI_Get_count(&status, MPI_BYTE, &size);
  in_transit_ = {};
  in_transit_.bytes().resize(size);
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Irecv(in_transit_.bytes().data(), size, MPI_BYTE, from, 0, MPI_COMM_WORLD, &request);
  wait([&] { return has_finished(request); }, stop);
  return std::move(in_transit_);
}
// NOLINTEND(clang-analyzer-optin.mpi.MPI-Checker)

}  // namespace freemessage::cli
