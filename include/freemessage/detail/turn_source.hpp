// The draws within a traced while loop, whose number no one knows in advance.
#pragma once

#include "freemessage/detail/noise.hpp"

namespace freemessage::detail {

/// A source that draws on demand in all lanes at once. Two words of the enclosing source are its
/// seed, so a turn's draws are the same at every point, and what is drawn after the loop does not
/// depend on how many turns any lane took.
template <class R>
class TurnSource {
  using T = typename R::Scalar;
  static constexpr int W = R::kWidth;
  static constexpr u64 kKey = 0x7475726E73;  // "turns"; any number would do

 public:
  using Real = R;
  FM_DEVICE TurnSource(const Words<W>& first, const Words<W>& second, const Table<T>& table)
      : key_(kKey), first_(first), second_(second), table_(table) {}

  FM_DEVICE R normal() {
    if (normals_drawn_ % 4 == 0)
      store_normals<T>(block(Purpose::normals, normals_drawn_ / 4), normals_, 0);
    return normals_[static_cast<int>(normals_drawn_++ % 4)];
  }
  FM_DEVICE Words<W> word() {
    if (words_drawn_ % 4 == 0) store_words(block(Purpose::words, words_drawn_ / 4), words_, 0);
    return words_[static_cast<int>(words_drawn_++ % 4)];
  }

  struct RowOfEachLane {
    Array<const T*, W> starts;
    FM_DEVICE R operator[](int column) const {
      R value = 0;
      for (int lane = 0; lane < W; ++lane) value.set_lane(lane, starts[lane][column]);
      return value;
    }
  };
  FM_DEVICE RowOfEachLane row() {
    const Words<W> high = word();
    const Words<W> index = pick(high, word(), table_.rows);
    RowOfEachLane found;
    for (int lane = 0; lane < W; ++lane) found.starts[lane] = table_.row(index.lane(lane));
    return found;
  }
  FM_DEVICE int columns() const { return table_.columns; }
  FM_DEVICE const Table<T>& table() const { return table_; }

 private:
  FM_DEVICE Counter<Words<W>> block(Purpose purpose, u32 number) const {
    return random_block(key_, Address<W, Words<W>>{number, first_, second_}, stream(purpose));
  }

  Key key_;
  Words<W> first_, second_;
  Table<T> table_;
  Array<R, 4> normals_;
  Array<Words<W>, 4> words_;
  u32 normals_drawn_ = 0, words_drawn_ = 0;
};

template <class Source>
FM_DEVICE auto turn_source(Source& enclosing) {
  const auto first = enclosing.word();
  return TurnSource<typename Source::Real>(first, enclosing.word(), enclosing.table());
}

}  // namespace freemessage::detail
