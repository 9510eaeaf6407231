// Runs one Free-MESSAGE^p chain with its minibatch across lanes and threads. The items are added in
// the order of sum_minibatch, so the bits are those of one chain in one lane.
#pragma once

#include "freemessage/kernels/cpu/members.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

template <class R>
class WideRun {
  using T = typename R::Scalar;
  static constexpr int W = R::kWidth;
  static constexpr int kTermBytes = 1 << 19;  // between two summations; fits L2

 public:
  WideRun(const CpuContext& context, const Advance<T>& order, int chain, Fork fork)
      : context_(context),
        order_(order),
        shape_(order.shape),
        fork_(fork),
        pack_{chain, 1},
        items_(shape_.batch * shape_.directions),
        squares_(divide_up(shape_.dimension + kFields<Sums>, kSquare<R>)),
        fields_(squares_ * kSquare<R>),
        round_packs_(native::min(
            divide_up(items_, W),
            native::max(fork.parts, kTermBytes / (fields_ * static_cast<int>(sizeof(R)))))),
        members_(shape_, order.chains, {&pack_, 1}),
        terms_(i64{round_packs_} * fields_),
        totals_(squares_) {}

  FM_KERNEL void run() {
    Member<R>& member = members_[0];
    TableOracle<R> unused{};
    TableChain<R> chain{shape_, order_.lower, order_.upper,    {shape_.dimension},
                        unused, member.state, member.gradient, member.gradient};
    for (step_ = order_.first; step_ < order_.last && members_.any_alive(); ++step_) {
      begin_step(chain, step_);
      for (int s = 0; s < squares_; ++s) totals_[s] = -0.0;
      for (first_item_ = 0; first_item_ < items_; first_item_ += round_packs_ * W) {
        fork_.run(
            fork_.parts,
            [](void* self, int part) { static_cast<WideRun*>(self)->compute_terms(part); }, this);
        for (int p = first_pack(1); p < first_pack(fork_.parts); ++p) add_term(p, p);
      }
      const auto total = [&](int field) {
        return R(totals_[field / kSquare<R>].lane(field % kSquare<R>));
      };
      for (int i = 0; i < shape_.dimension; ++i) member.gradient[i] = total(i);
      finish_step(chain,
                  gather<Sums, R>([&](int field) { return total(shape_.dimension + field); }),
                  step_);
    }
    members_.store();
  }

 private:
  int first_pack(int part) const {
    return native::min(round_packs_, divide_up(items_ - first_item_, W)) * part / fork_.parts;
  }

  FM_KERNEL void compute_terms(int part) {
    const int d = shape_.dimension;
    const auto per_sample = static_cast<u32>(shape_.directions);
    Draws<R> draws(shape_, context_.appetite, 2, direction_normals(shape_), order_.table,
                   load_replicates<W>(order_.chains, pack_));
    TableOracle<R> oracle{&context_, &draws, members_[0].parameters, d, {pack_.first, W}, 0};
    const Buffer<R> probe_buffer(d);
    R* probe = probe_buffer.at(0);
    Words<W> lane_numbers = 0;
    for (int lane = 0; lane < W; ++lane) lane_numbers.set_lane(lane, lane);
    FreeMessage::Base<R> base{};
    u32 base_sample = ~0U;  // the sample that `base` holds in every lane, if any

    // The first part's terms come first in the sum, so it adds them as it goes, from L1.
    for (int p = first_pack(part), end = first_pack(part + 1); p < end; ++p) {
      R* term = terms_.at(part == 0 ? 0 : i64{p} * fields_);
      TableChain<R> chain{shape_, order_.lower,      order_.upper, {d},
                          oracle, members_[0].state, term,         probe};
      const auto first = static_cast<u32>(first_item_ + p * W);
      const Words<W> slots = min(lane_numbers + first, Words<W>(items_ - 1));
      const u32 last_sample = slots.lane(W - 1) / per_sample;
      if (last_sample != base_sample) {
        draws.draw_samples(step_, per_sample == 1 ? slots : slots / per_sample);
        base = FreeMessage::base(chain);
        base_sample = first / per_sample == last_sample ? last_sample : ~0U;
      }
      draws.draw_directions(step_, slots);
      clear_gradient(chain);
      scatter(FreeMessage::term(chain, base, step_, 0),
              [&](int field, const R& value) { term[d + field] = value; });
      if (part == 0) add_term(0, p);
    }
  }

  void add_term(int place, int pack) {
    for (int s = 0; s < squares_; ++s)
      add_lanes(terms_.at(i64{place} * fields_ + s * kSquare<R>), items_ - first_item_ - pack * W,
                totals_[s].part[0]);
  }

  const CpuContext& context_;
  const Advance<T>& order_;
  const Shape& shape_;
  Fork fork_;
  Pack pack_;
  int items_, squares_, fields_, round_packs_;
  Members<R> members_;
  Buffer<R> terms_;   // [pack][G, then Sums]
  Buffer<R> totals_;  // one field in each lane of the first register
  u64 step_ = 0;
  int first_item_ = 0;
};

template <class R>
FM_KERNEL void advance_wide(const CpuContext& context, const Advance<typename R::Scalar>& order,
                            int chain, Fork fork) {
  WideRun<R>(context, order, chain, fork).run();
}

}  // namespace freemessage::detail
