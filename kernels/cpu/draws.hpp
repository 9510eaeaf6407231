// Draws a step's noise into L1, once for all the configurations of a crew.
#pragma once

#include "freemessage/detail/chain.hpp"
#include "freemessage/kernels/cpu/buffer.hpp"
#include "freemessage/kernels/cpu/generate.hpp"
#include "freemessage/kernels/cpu/generate_fast.hpp"
#include "freemessage/kernels/cpu/tape.hpp"
#include "freemessage/kernels/cpu/transpose.hpp"

namespace freemessage::detail {

template <class R>
class Draws {
  static constexpr int W = R::kWidth;
  using T = typename R::Scalar;
  static constexpr u64 kNoPass = ~u64{0};

 public:
  /// `directions` is the number of normals in one draw of the directions.
  FM_KERNEL Draws(const Shape& shape, DrawCounts draw_counts, int sides, int directions,
                  const Table<T>& table, const Words<W>& replicate)
      : replicate_(replicate),
        fast_(shape.fast && shape.items() == 1),
        key_(shape.seed),
        phase_(shape.phase),
        sampler_(shape.sampler),
        fast_directions_(shape.fast ? shape.fast_directions : -1),
        table_(table),
        sides_(sides),
        rows_each_(draw_counts.rows),
        direction_blocks_(divide_up(directions, 4)),
        normal_blocks_(sides * divide_up(draw_counts.normals, 4)),
        word_blocks_(sides * divide_up(draw_counts.words, 4)),
        row_blocks_(sides * divide_up(draw_counts.rows, 2)),
        stride_(divide_up(table.columns, kSquare<R>) * kSquare<R>),
        blocks_(direction_blocks_ + normal_blocks_ + word_blocks_ + row_blocks_),
        normals_(4 * (direction_blocks_ + normal_blocks_)),
        words_(4 * (word_blocks_ + row_blocks_)),
        rows_(i64{sides} * rows_each_ * stride_),
        row_starts_(sides * rows_each_),
        even_blocks_(sampler_ == Even::kId ? 4 * Even::kEvenBlocks : 0, false) {
    int n = 0;
    const auto list = [&](Purpose purpose, int streams, int blocks) {
      for (int side = 0; side < streams; ++side) {
        for (int i = 0; i < blocks / streams; ++i) blocks_[n++] = stream(purpose, side) + i;
      }
    };
    list(Purpose::normals, sides, normal_blocks_);
    list(Purpose::directions, 1, direction_blocks_);
    list(Purpose::words, sides, word_blocks_);
    list(Purpose::rows, sides, row_blocks_);
    for (int side = 0; side < sides; ++side) {
      tapes_[side] = {normals_.at(4 * side * normal_blocks_ / sides),
                      words_.at(4 * side * word_blocks_ / sides),
                      rows_.at(i64{side} * rows_each_ * stride_),
                      stride_,
                      sampler_,
                      {&key_, phase_, 0, replicate_, 0, static_cast<u32>(shape.batch), side},
                      0,
                      table};
    }
  }

  const Tape<R>* tapes() const { return tapes_; }
  const R* directions() const { return normals_.at(4 * normal_blocks_); }

  template <class Slot>
  void draw_directions(u64 step, const Slot& slot) {
    draw_blocks(address(phase_, step, slot, replicate_), normal_blocks_, direction_blocks_);
  }

  /// Slots may rise across the lanes, if takes_slots_in_lanes says so.
  template <class Slot>
  FM_KERNEL void draw_samples(u64 step, const Slot& slot) {
    for (int side = 0; side < sides_; ++side) {
      tapes_[side].place.step = step;
      tapes_[side].slots = slot;
    }
    if constexpr (Plain<Slot>) {
      if (sampler_ != Independent::kId) return draw_by_sampler(slot);
    } else if (sampler_ == Even::kId) {
      return draw_evenly(slot);
    }
    draw_in_bulk(address(phase_, step, slot, replicate_), normal_blocks_);
  }

  /// The samples of a slot that has one direction, and that direction, in one sweep.
  void draw_all(u64 step, u32 slot) {
    if (sampler_ == Independent::kId) {
      for (Tape<R>& tape : tapes_) tape.place.step = step, tape.slots = slot;
      return draw_in_bulk(address(phase_, step, slot, replicate_),
                          normal_blocks_ + direction_blocks_);
    }
    draw_samples(step, slot);
    draw_directions(step, slot);
  }

  /// Puts `count` rows of the table, from `first` on, in the first sample's lanes.
  void force_rows(u32 first, int count) {
    for (int lane = 0; lane < W; ++lane)
      row_starts_[0][lane] = table_.row(first + native::min(lane, count - 1));
    load_aimed_rows();
  }

  void set_replicates(const Words<W>& replicate) {
    if (!any(replicate != replicate_)) return;
    has_even_blocks_ = false;
    ordered_pass_ = kNoPass;
    fast_.forget_seeds();
    replicate_ = replicate;
    for (Tape<R>& tape : tapes_) tape.place.replicate = replicate;
  }

 private:
  /// The words of the even sampler's first sample, which all the others move on from.
  struct EvenBlock {
    Counter<Words<W>> first;
    Counter<u64> strides;
  };

  /// `row(place, n)` and `words(place, purpose, block)` give what a sampler's do.
  FM_DEVICE void fill_tapes(u32 slot, auto row, auto words) {
    for (int side = 0; side < sides_; ++side) {
      Tape<R>& tape = tapes_[side];
      tape.place.slot = slot;
      for (int n = 0; n < rows_each_; ++n) aim_at_rows(side * rows_each_ + n, row(tape.place, n));
      for (int i = 0; i < normal_blocks_ / sides_; ++i)
        store_normals<T>(words(tape.place, Purpose::normals, i), tape.normals, 4 * i);
      for (int i = 0; i < word_blocks_ / sides_; ++i)
        store_words(words(tape.place, Purpose::words, i), tape.words, 4 * i);
    }
    has_even_blocks_ = true;
    load_aimed_rows();
  }

  FM_KERNEL void draw_by_sampler(u32 slot) {
    with_part(AllSamplers{}, sampler_, [&]<class TheSampler>(TheSampler sampler) {
      if constexpr (!kSame<TheSampler, Independent>) {
        fill_tapes(
            slot, [&](const auto& place, u32 n) { return sampler.row(place, n, table_.rows); },
            [&](const auto& place, Purpose purpose, u32 block) {
              if (kSame<TheSampler, Even> && block < Even::kEvenBlocks)
                return even_words(place, purpose, block, 0U);
              return call_out_of_line([&] { return sampler.words(place, purpose, block); });
            });
      }
    });
  }

  FM_KERNEL void draw_evenly(const Words<W>& slots) {
    const Words<W> later = slots - slots.lane(0);
    fill_tapes(
        slots.lane(0),
        [&](const auto& place, u32 n) {
          return Even::row(place, table_.rows, later,
                           [&](u64 pass) { return order_of(place, pass, n); });
        },
        [&](const auto& place, Purpose purpose, u32 block) {
          if (block < Even::kEvenBlocks) return even_words(place, purpose, block, later);
          const u32 number = stream(purpose, place.side) + block;
          Words<W> bits[4];
          draw_words(key_, address(phase_, place.step, slots, replicate_), &number, 1, bits);
          return Counter<Words<W>>{bits[0], bits[1], bits[2], bits[3]};
        });
  }

  /// Most costs take one row, and many draws then share a pass.
  FM_DEVICE Even::Order<W> order_of(const SamplePlace<W>& place, u64 pass, u32 n) {
    if (n > 0 || place.side > 0) return Even::order_of(place, pass, n, table_.rows);
    if (pass != ordered_pass_) order_ = Even::order_of(place, pass, n, table_.rows);
    ordered_pass_ = pass;
    return order_;
  }

  FM_DEVICE Counter<Words<W>> even_words(const SamplePlace<W>& place, Purpose purpose, u32 block,
                                         const auto& later) {
    EvenBlock& even = even_blocks_[Even::block_number(place.side, purpose, block)];
    if (!has_even_blocks_) begin_even_block(even, place, purpose, block);
    return Even::moved_on(even.first, even.strides, place, later);
  }

  FM_KERNEL static void begin_even_block(EvenBlock& even, SamplePlace<W> place, Purpose purpose,
                                         u32 block) {
    place.step = place.slot = 0;
    even = {Independent::words(place, purpose, block), Even::strides(place.side, purpose, block)};
  }

  /// Blocks [first, first + count) of the samples' normals, and then the directions.
  template <class Slot>
  FM_DEVICE void draw_blocks(const Address<W, Slot>& at, int first, int count) {
    R* out = normals_.at(4 * first);
    if (fast_directions_ < 0) return draw_normals(key_, at, blocks_.at(first), count, out);
    fast_.draw(key_, at, first < normal_blocks_ ? first : fast_directions_, count, out);
  }

  /// The independent sampler's draws, in bulk.
  template <class Slot>
  FM_DEVICE void draw_in_bulk(const Address<W, Slot>& at, int blocks_of_normals) {
    const int normal_end = direction_blocks_ + normal_blocks_;
    if (word_blocks_ + row_blocks_ > 0)
      draw_words(key_, at, blocks_.at(normal_end), word_blocks_ + row_blocks_, words_.at(0));
    if (row_blocks_ > 0) pick_rows();
    // Rows of a large table arrive from memory while the normals are drawn.
    if (blocks_of_normals > 0) draw_blocks(at, 0, blocks_of_normals);
    load_aimed_rows();
  }

  FM_DEVICE void load_aimed_rows() {
    for (int n = 0; n < sides_ * rows_each_; ++n)
      load_rows(row_starts_[n].items, table_.columns, rows_.at(i64{n} * stride_));
  }

  FM_KERNEL void pick_rows() {
    for (int side = 0; side < sides_; ++side) {
      for (int n = 0; n < rows_each_; ++n) {
        const Words<W>* bits = words_.at(4 * (word_blocks_ + side * row_blocks_ / sides_) + 2 * n);
        aim_at_rows(side * rows_each_ + n, pick(bits[0], bits[1], table_.rows));
      }
    }
  }

  FM_DEVICE void aim_at_rows(int place, const Words<W>& index) {
    for (int lane = 0; lane < W; ++lane) {
      const T* row = table_.row(index.lane(lane));
      row_starts_[place][lane] = row;
      __builtin_prefetch(row);
      __builtin_prefetch(row + stride_ - 1);
    }
  }

  Words<W> replicate_;
  FastGenerator<W> fast_;
  Tape<R> tapes_[2] = {};
  Key key_;
  Phase phase_;
  Sampler sampler_;
  int fast_directions_;  // -1 with Philox
  Table<T> table_;
  int sides_, rows_each_;
  int direction_blocks_, normal_blocks_, word_blocks_, row_blocks_;
  int stride_;
  Buffer<u32> blocks_;
  Buffer<R> normals_;
  Buffer<Words<W>> words_;
  Buffer<R> rows_;
  Buffer<Array<const T*, W>> row_starts_;
  Buffer<EvenBlock> even_blocks_;
  bool has_even_blocks_ = false;
  u64 ordered_pass_ = kNoPass;
  Even::Order<W> order_ = {};  // of that pass, for the first row
};

}  // namespace freemessage::detail
