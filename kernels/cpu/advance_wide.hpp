// Runs one chain with its minibatch across lanes and threads. The items are added in the order of
// walk_minibatch, so the bits are those of one chain in one lane.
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
  WideRun(const CpuContext& context, const Advance<T>& task, int chain, Fork fork)
      : context_(context),
        task_(task),
        shape_(task.shape),
        fork_(fork),
        pack_{chain, 1},
        items_(context.item_costs != nullptr ? context.item_costs->last : shape_.items()),
        squares_(divide_up(shape_.dimension + kFields<Sums>, kSquare<R>)),
        fields_(squares_ * kSquare<R> +
                (shape_.method == Message::kId ? 2 * shape_.dimension + 2 : 0)),
        round_packs_(native::min(
            divide_up(items_, W),
            native::max(fork.parts, kTermBytes / (fields_ * static_cast<int>(sizeof(R)))))),
        members_(shape_, task.chains, {&pack_, 1}),
        terms_(i64{round_packs_} * fields_),
        totals_(squares_),
        weighed_(shape_.dimension),
        missing_(fork.parts) {}

  void run() {
    for (step_ = task_.first; step_ < task_.last && members_.any_alive(); ++step_) {
      with_rule<AnyParts>(shape_, step_, [&]<class Rule>(Rule) {
        if constexpr (Rule::kFillsLanes) take_wide_step<Rule>();
      });
    }
    if (takes_steps()) members_.store();
  }

 private:
  bool takes_steps() const {
    return context_.item_costs == nullptr || context_.item_costs->are_known;
  }

  template <class Rule>
  FM_KERNEL void take_wide_step() {
    Member<R>& member = members_[0];
    TableOracle<R> oracle{};  // which serves only a user's update
    oracle.context = &context_;
    TableChain<R> chain{shape_,          task_.geometry, {shape_.dimension}, oracle,
                        member.settings, member.state,   member.gradient,    member.gradient};
    Rule::begin(chain, step_);
    for (int s = 0; s < squares_; ++s) totals_[s] = -0.0;
    for (int i = 0; i < shape_.dimension; ++i) weighed_[i] = -0.0;
    first_item_ = takes_steps() ? 0 : context_.item_costs->first;
    for (; first_item_ < items_; first_item_ += round_packs_ * W) {
      fork_.run(
          fork_.parts,
          [](void* self, int part) { static_cast<WideRun*>(self)->compute_terms<Rule>(part); },
          this);
      for (int p = first_pack(1); p < first_pack(fork_.parts); ++p) add_term(p, p);
    }
    if (!takes_steps()) return;
    for (int part = 0; part < fork_.parts; ++part) {
      for (; missing_[part] > 0; --missing_[part]) member.state.fault.count_if(R(0) == 0);
    }
    const auto total = [&](int field) {
      return R(totals_[field / kSquare<R>].lane(field % kSquare<R>));
    };
    for (int i = 0; i < shape_.dimension; ++i)
      member.gradient[i] = kSame<Rule, Message> ? R(weighed_[i]) : total(i);
    finish_in_lanes<Rule>(
        chain, gather<Sums, R>([&](int field) { return total(shape_.dimension + field); }), step_);
  }

  int first_pack(int part) const {
    return native::min(round_packs_, divide_up(items_ - first_item_, W)) * part / fork_.parts;
  }

  template <class Rule>
  FM_KERNEL void compute_terms(int part) {
    const int d = shape_.dimension;
    const auto per_sample = static_cast<u32>(shape_.directions);
    Draws<R> draws(shape_, context_.draw_counts, Rule::kSamples, Rule::normals(shape_), task_.table,
                   load_replicates<W>(task_.chains, pack_));
    Member<R>& member = members_[0];
    TableOracle<R> oracle{&context_, &draws, member.parameters, d, {pack_.first, W}, 0, nullptr};
    const Buffer<R> probe_buffer(d);
    R* probe = probe_buffer.at(0);
    R* term = nullptr;
    const Shape shape = shape_;  // a copy, which no call can change
    // Evaluating counts the missing costs in the state, so each thread then needs its own.
    const bool counts = shape.on_nan != OnNan::stop;
    const Buffer<State<R, R*>> own_state(counts ? 1 : 0, false);
    if (counts) (own_state[0] = member.state).fault = {};
    State<R, R*>& state = counts ? own_state[0] : member.state;
    TableChain<R> chain{shape, task_.geometry, {d}, oracle, member.settings, state, term, probe};
    Words<W> lane_numbers = 0;
    for (int lane = 0; lane < W; ++lane) lane_numbers.set_lane(lane, lane);
    const auto slots = [&](int first) { return min(lane_numbers + first, Words<W>(items_ - 1)); };

    R noted[ItemCosts::kEach] = {};
    int noted_by_base = 0;
    if (context_.item_costs != nullptr) oracle.noted = noted;

    typename Rule::template Base<R> base{};
    walk_minibatch(
        shape_, first_item_ + first_pack(part) * W,
        native::min(items_, first_item_ + first_pack(part + 1) * W), W,
        [&](int first) {
          draws.draw_samples(step_, per_sample == 1 ? slots(first) : slots(first) / per_sample);
          if (oracle.noted != nullptr && takes_steps()) recall(noted, first);
          oracle.exchanged = 0;
          base = Rule::base(chain, step_);
          noted_by_base = oracle.exchanged;
          if (counts) collect_missing(state.fault, part, first, shape.directions);
        },
        [&](int first) {
          // The first part's terms come first in the sum, so it adds them as it goes, from L1.
          const int pack = (first - first_item_) / W;
          term = terms_.at(part == 0 ? 0 : i64{pack} * fields_);
          if (Rule::normals(shape) > 0) draws.draw_directions(step_, slots(first));
          chain.clear_gradient();
          if (oracle.noted != nullptr && takes_steps()) recall(noted, first);
          oracle.exchanged = noted_by_base;
          scatter(
              unless_skipped<Rule>(chain, term_in_lanes<Rule>(chain, base, {first, items_ - 1})),
              [&](int field, const R& value) { term[d + field] = value; });
          if (!takes_steps()) note(noted, first);
          if (counts) collect_missing(state.fault, part, first, 1);
          if (part == 0) add_term(0, pack);
        });
  }

  FM_KERNEL void recall(R* costs, int first) const {
    for (int n = 0; n < ItemCosts::kEach * W; ++n) {
      const int item = native::min(first + n % W, items_ - 1);
      costs[n / W].set_lane(n % W, static_cast<T>(context_.item_costs->at(item, n / W)));
    }
  }

  FM_KERNEL void note(const R* costs, int first) const {
    for (int item = first; item < native::min(first + W, items_); ++item) {
      for (int k = 0; k < ItemCosts::kEach; ++k)
        context_.item_costs->at(item, k) = costs[k].lane(item - first);
    }
  }

  /// Takes the counts out of the lanes. A cost that `sharing` items share counts once.
  FM_KERNEL void collect_missing(FaultState<R>& fault, int part, int first, int sharing) {
    if (!any(fault.missing_low > 0)) return;
    for (int slot = first; slot < native::min(items_, first + W); ++slot) {
      if (slot % sharing == 0)
        missing_[part] += static_cast<u64>(fault.missing_low.lane(slot - first));
    }
    fault.missing_low = 0;
  }

  template <class Rule>
  FM_DEVICE Sums<R> term_in_lanes(TableChain<R>& chain, const auto& base, Slots slots) const {
    if constexpr (kSame<Rule, Message>) {
      // Its products join the sum unrounded, so their factors are kept for add_weighed.
      R* kept = chain.gradient + squares_ * kSquare<R>;
      return Rule::weigh_gradients(chain, [&](const R& share) {
        *kept++ = share;
        chain.team.each([&](int i) { *kept++ = chain.probe[i]; });
      });
    } else if constexpr (requires { Rule::term(chain, base, step_, slots); }) {
      return Rule::term(chain, base, step_, slots);
    } else {
      return Rule::term(chain, base, step_, 0);
    }
  }

  FM_KERNEL void add_weighed(const R* kept, int count) {
    const int d = shape_.dimension;
    for (int lane = 0; lane < count; ++lane) {
      const T second = kept[0].lane(lane), first = kept[d + 1].lane(lane);
      for (int i = 0; i < d; ++i)
        weighed_[i] = native::fma(first, kept[d + 2 + i].lane(lane),
                                  native::fma(second, kept[1 + i].lane(lane), weighed_[i]));
    }
  }

  FM_KERNEL void add_term(int place, int pack) {
    if (shape_.method == Message::kId)
      add_weighed(terms_.at(i64{place} * fields_ + squares_ * kSquare<R>),
                  native::min(W, items_ - first_item_ - pack * W));
    for (int s = 0; s < squares_; ++s)
      add_lanes(terms_.at(i64{place} * fields_ + s * kSquare<R>), items_ - first_item_ - pack * W,
                totals_[s].part[0]);
  }

  const CpuContext& context_;
  const Advance<T>& task_;
  const Shape& shape_;
  Fork fork_;
  Pack pack_;
  int items_, squares_, fields_, round_packs_;
  Members<R> members_;
  Buffer<R> terms_;      // [pack][G, then Sums]
  Buffer<R> totals_;     // one field in each lane of the first register
  Buffer<T> weighed_;    // the sum of G, for `message`
  Buffer<u64> missing_;  // the costs that each part has missed in this step
  u64 step_ = 0;
  int first_item_ = 0;
};

template <class R>
FM_KERNEL void advance_wide(const CpuContext& context, const Advance<typename R::Scalar>& task,
                            int chain, Fork fork) {
  WideRun<R>(context, task, chain, fork).run();
}

}  // namespace freemessage::detail
