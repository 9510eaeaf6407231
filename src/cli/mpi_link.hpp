#pragma once

#include <cstring>

#include "support/common.hpp"
#include "support/stopwatch.hpp"

namespace freemessage::cli {

/// Bytes for another rank, which runs the same program on the same kind of machine.
class Message {
 public:
  template <class Item>
  Message& put(const Item* items, size_t count) {
    bytes_.append(reinterpret_cast<const char*>(&count), sizeof count);
    if (count > 0) bytes_.append(reinterpret_cast<const char*>(items), count * sizeof(Item));
    return *this;
  }
  template <class Items>
  Message& put(const Items& items) {
    return put(items.data(), items.size());
  }

  template <class Item>
  Message& put_one(const Item& item) {
    return put(&item, 1);
  }

  template <class Item>
  Item take_one() {
    return take<std::vector<Item>>().at(0);
  }
  /// Takes the next array, as a std::vector or std::string.
  template <class Items>
  Items take() {
    size_t count = 0;
    read(&count, sizeof count);
    Items items(count, typename Items::value_type{});
    read(items.data(), count * sizeof(typename Items::value_type));
    return items;
  }

  std::string& bytes() { return bytes_; }

 private:
  void read(void* out, size_t size) {
    if (size > bytes_.size() - position_) detail::fail("a message between ranks was cut short");
    if (size > 0) std::memcpy(out, bytes_.data() + position_, size);
    position_ += size;
  }
  std::string bytes_;
  size_t position_ = 0;
};

// mpirun kills its ranks a second after it signals them. In that time rank 0 ends the slice,
// fetches the chains that the workers hold, and saves them. These are in seconds.
constexpr double kLeadersPatience = 0.6, kWorkersPatience = 0.8;

/// MPI, from its start to its end. Waiting throws Stopped once `*stop` is nonzero, which is how
/// rank 0 comes to save a checkpoint when mpirun signals that another rank has died.
class MpiLink {
 public:
  MpiLink();
  MpiLink(const MpiLink&) = delete;
  MpiLink& operator=(const MpiLink&) = delete;
  ~MpiLink();

  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }
  /// Among the ranks on this machine.
  [[nodiscard]] int local_rank() const { return local_rank_; }
  [[nodiscard]] int local_size() const { return local_size_; }
  [[nodiscard]] bool is_broken() const { return broken_; }

  /// Waiting goes on for this many seconds after it first sees `*stop`.
  void set_patience(double seconds) { patience_ = seconds; }

  /// Every rank must call this, and gets the same answer.
  [[nodiscard]] static bool all_say(const std::string& text);
  void send(int to, Message message, const int* stop);
  Message receive(int from, const int* stop);

 private:
  void wait(const std::function<bool()>& done, const int* stop);

  int rank_ = 0, size_ = 1, local_rank_ = 0, local_size_ = 1;
  double patience_ = 0;
  std::optional<detail::Stopwatch> since_stop_;
  bool broken_ = false;  // a transfer was abandoned, so MPI cannot be shut down in order
  Message in_transit_;   // outlives an abandoned transfer
};

}  // namespace freemessage::cli
