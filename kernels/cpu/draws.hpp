// Draws a step's noise into L1, once for all the configurations of a crew.
#pragma once

#include "freemessage/kernels/cpu/buffer.hpp"
#include "freemessage/kernels/cpu/cost_kernels.hpp"
#include "freemessage/kernels/cpu/transpose.hpp"

namespace freemessage::detail {

/// Calls `use(i, bits)` for each listed block, two at a time.
template <int W, class Slot, class Use>
FM_DEVICE void for_blocks(const Key& key, Address<W, Slot> at, const u32* blocks, int count,
                          Use use) {
  int i = 0;
  const auto take = [&]<int K>() {
    for (; i + K <= count; i += K) {
      Counter<Words<W>> bits[K];
      philox<K>(key, at.step, blocks + i, at.slot, at.replicate, bits);
      FM_UNROLL
      for (int k = 0; k < K; ++k) use(i + k, bits[k]);
    }
  };
  if constexpr (W > 1) take.template operator()<2>();  // more would not fit the registers
  take.template operator()<1>();
}

template <class R, class Slot>
FM_KERNEL void draw_normals(const Key& key, const Address<R::kWidth, Slot>& at, const u32* blocks,
                            int count, R* __restrict out) {
  for_blocks(key, at, blocks, count,
             [&](int i, const auto& bits) { store_normals<typename R::Scalar>(bits, out, 4 * i); });
}

template <int W, class Slot>
FM_KERNEL void draw_words(const Key& key, const Address<W, Slot>& at, const u32* blocks, int count,
                          Words<W>* __restrict out) {
  for_blocks(key, at, blocks, count, [&](int i, const auto& bits) {
    __builtin_memcpy(static_cast<void*>(out + 4 * i), &bits, sizeof bits);
  });
}

template <class R>
class Draws {
  static constexpr int W = R::kWidth;
  using T = typename R::Scalar;

 public:
  /// `directions` is the number of normals in one draw of the directions.
  FM_KERNEL Draws(const Shape& shape, Appetite appetite, int sides, int directions,
                  const Table<T>& table, const Words<W>& replicate)
      : replicate_(replicate),
        key_(shape.seed),
        phase_(shape.phase),
        table_(table),
        sides_(sides),
        rows_each_(appetite.rows),
        direction_blocks_(divide_up(directions, 4)),
        normal_blocks_(sides * divide_up(appetite.normals, 4)),
        word_blocks_(sides * divide_up(appetite.words, 4)),
        row_blocks_(sides * divide_up(appetite.rows, 2)),
        stride_(divide_up(table.columns, kSquare<R>) * kSquare<R>),
        blocks_(direction_blocks_ + normal_blocks_ + word_blocks_ + row_blocks_),
        normals_(4 * (direction_blocks_ + normal_blocks_)),
        words_(4 * (word_blocks_ + row_blocks_)),
        rows_(i64{sides} * rows_each_ * stride_),
        row_starts_(sides * rows_each_) {
    int n = 0;
    const auto list = [&](Purpose purpose, int streams, int blocks) {
      for (int side = 0; side < streams; ++side) {
        for (int i = 0; i < blocks / streams; ++i) blocks_[n++] = stream(purpose, side) + i;
      }
    };
    list(Purpose::directions, 1, direction_blocks_);
    list(Purpose::normals, sides, normal_blocks_);
    list(Purpose::words, sides, word_blocks_);
    list(Purpose::rows, sides, row_blocks_);
    for (int side = 0; side < sides; ++side) {
      tapes_[side] = {normals_.at(4 * (direction_blocks_ + side * normal_blocks_ / sides)),
                      words_.at(4 * side * word_blocks_ / sides),
                      rows_.at(i64{side} * rows_each_ * stride_),
                      table.columns,
                      stride_,
                      &key_,
                      {},
                      side,
                      table};
    }
  }

  const Tape<R>* tapes() const { return tapes_; }
  const R* directions() const { return normals_.at(0); }

  template <class Slot>
  void draw_directions(u64 step, const Slot& slot) {
    draw_normals(key_, address(phase_, step, slot, replicate_), blocks_.at(0), direction_blocks_,
                 normals_.at(0));
  }

  template <class Slot>
  void draw_samples(u64 step, const Slot& slot) {
    const auto at = address(phase_, step, slot, replicate_);
    for (int side = 0; side < sides_; ++side) tapes_[side].at = {at.step, at.slot, replicate_};
    draw_from(direction_blocks_, at);
  }

  /// The samples and directions of a step without a minibatch, in one sweep.
  void draw_all(u64 step) { draw_from(0, address(phase_, step, 0U, replicate_)); }

  /// Makes the first sample's row this one, in every lane.
  void force_row(u32 index) {
    const T* row = table_.row(index);
    for (int column = 0; column < table_.columns; ++column) rows_[column] = row[column];
  }

 private:
  template <class Slot>
  FM_DEVICE void draw_from(int first_block, const Address<W, Slot>& at) {
    const int normal_end = direction_blocks_ + normal_blocks_;
    if (word_blocks_ + row_blocks_ > 0)
      draw_words(key_, at, blocks_.at(normal_end), word_blocks_ + row_blocks_, words_.at(0));
    if (row_blocks_ > 0) pick_rows();
    // Rows of a large table arrive from memory while the normals are drawn.
    if (normal_end > first_block)
      draw_normals(key_, at, blocks_.at(first_block), normal_end - first_block,
                   normals_.at(4 * first_block));
    for (int n = 0; n < sides_ * rows_each_; ++n)
      load_rows(row_starts_[n].items, table_.columns, rows_.at(i64{n} * stride_));
  }

  FM_KERNEL void pick_rows() {
    for (int side = 0; side < sides_; ++side) {
      for (int n = 0; n < rows_each_; ++n) {
        const Words<W>* bits = words_.at(4 * (word_blocks_ + side * row_blocks_ / sides_) + 2 * n);
        const Words<W> index = pick(bits[0], bits[1], table_.rows);
        for (int lane = 0; lane < W; ++lane) {
          const T* row = table_.row(index.lane(lane));
          row_starts_[side * rows_each_ + n][lane] = row;
          __builtin_prefetch(row);
          __builtin_prefetch(row + stride_ - 1);
        }
      }
    }
  }

  Words<W> replicate_;
  Tape<R> tapes_[2] = {};
  Key key_;
  Phase phase_;
  Table<T> table_;
  int sides_, rows_each_;
  int direction_blocks_, normal_blocks_, word_blocks_, row_blocks_;
  int stride_;
  Buffer<u32> blocks_;
  Buffer<R> normals_;
  Buffer<Words<W>> words_;
  Buffer<R> rows_;
  Buffer<Array<const T*, W>> row_starts_;
};

}  // namespace freemessage::detail
