// The costs of pairs of probes, each pair on samples of its own. The lanes hold the probes.
#pragma once

#include "freemessage/detail/bundle.hpp"
#include "freemessage/kernels/cpu/directions.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

/// Evaluates the lanes' points on one sample after another, or on a bundle of them at once.
template <class R>
class SampleBundles {
  using T = typename R::Scalar;

 public:
  FM_KERNEL SampleBundles(const CpuContext& context, const Valuation<T>& task)
      : context_(context),
        task_(task),
        entries_(entries<T>(*context.cost)),
        draws_{new_draws(), new_draws(), new_draws(), new_draws()},
        numbers_(task.shape.parameters + kBundled + task.shape.outputs, false),
        values_(numbers_.at(task.shape.parameters)) {
    for (int k = 0; k < task.shape.parameters; ++k) numbers_[k] = task.parameters[k];
  }

  /// `slots(n)` are the lanes' n-th samples within the step, and `out(n, lane)` takes the cost.
  /// `low_rank` stands for `x` unless it is null.
  FM_DEVICE void evaluate(const R* x, const void* low_rank, int lanes, int samples, auto slots,
                          auto out) {
    for (int n = 0; n < samples;) {
      throw_if_stopped(context_);
      const bool bundles =
          entries_.bundle != nullptr && low_rank == nullptr && n + kBundled <= samples;
      const int taken = bundles ? kBundled : 1;
      Evaluation<R> each[kBundled];
      for (int s = 0; s < taken; ++s) {
        draws_[s].draw_samples(task_.first_sample / kSamplesInAStep, slots(n + s));
        each[s] = {draws_[s].tapes(), numbers_.at(0), task_.shape.dimension, lanes, values_ + 1};
      }
      if (low_rank != nullptr)
        entries_.low_rank(each, low_rank, values_);
      else
        (bundles ? entries_.bundle : entries_.value)(each, x, values_);
      // A cost that takes bundles has no further outputs.
      for (int s = 0; s < taken; ++s, ++n) {
        for (int k = 0; k <= task_.shape.outputs; ++k) {
          for (int lane = 0; lane < lanes; ++lane)
            out(n, lane)[k * task_.stride] = values_[s + k].lane(lane);
        }
      }
    }
  }

 private:
  FM_DEVICE Draws<R> new_draws() const {
    return {task_.shape, context_.draw_counts, 1, 0, task_.table, task_.replicate};
  }

  const CpuContext& context_;
  const Valuation<T>& task_;
  const CpuCost::Entries& entries_;
  Draws<R> draws_[kBundled];
  Buffer<R> numbers_;  // the cost's parameters, and then `values_`
  R* values_;
};

/// Listed points on a whole number of bundles within one step, with the samples in the lanes.
template <class R>
FM_KERNEL void evaluate_in_bundles(const CpuContext& context,
                                   const Valuation<typename R::Scalar>& task) {
  constexpr int W = R::kWidth;
  const int d = task.shape.dimension;
  SampleBundles<R> bundles(context, task);
  const Buffer<R> x(d, false);
  Words<W> firsts = 0;
  for (int lane = 0; lane < W; ++lane)
    firsts.set_lane(lane, task.first_sample % kSamplesInAStep + lane);
  for (i64 m = 0; m < task.count; ++m) {
    for (int i = 0; i < d; ++i) x[i] = task.points[m * d + i];
    bundles.evaluate(
        x.at(0), nullptr, W, task.samples / W, [&](int n) { return firsts + n * W; },
        [&](int n, int lane) { return task.values + m * task.stride + n * W + lane; });
  }
}

template <class R>
FM_KERNEL void evaluate_probes(const CpuContext& context, const Probing<typename R::Scalar>& task) {
  using T = typename R::Scalar;
  constexpr int W = R::kWidth, kRows = W < 2 ? 2 : W;
  const Probes<T>& probes = task.probes;
  const Key key(probes.source.seed);
  const int length = probes.matrices->numbers_in_probe(probes.dimension, probes.rank);
  const int padded = divide_up(length, kDirectionPiece) * kDirectionPiece;
  // Full directions go into the lanes piece by piece, which keeps their rows in the cache.
  const int row_length = probes.rank > 0 ? padded : kDirectionPiece;
  const Buffer<T> rows(i64{kRows} * row_length);
  const Buffer<R> x(padded, false);
  const LowRankPoint<R, T, const R*> low_rank{*probes.matrices, probes.rank, probes.centre,
                                              x.at(0)};
  SampleBundles<R> bundles(context, task);
  for (int first = 0; first < 2 * task.count; first += W) {
    const int lanes = native::min(W, 2 * task.count - first);
    const auto probe_in = [&](int lane) { return first + native::min(lane, lanes - 1); };
    Array<const T*, W> starts;
    for (int lane = 0; lane < W; ++lane)
      starts[lane] = rows.at(i64{probe_in(lane) % kRows} * row_length);
    for (int done = 0; done < length; done += row_length) {
      for (int lane = 0; lane < lanes; lane += 2) {
        T* ahead = rows.at(i64{lane} * row_length);
        if (probes.rank > 0)
          spell_out_pair<R>(probes, (first + lane) / 2, ahead, ahead + row_length);
        else
          spell_out_piece<R>(key, probes, (first + lane) / 2, done, ahead, ahead + row_length);
      }
      load_rows(starts.items, native::min(row_length, length - done), x.at(done));
    }
    bundles.evaluate(
        x.at(0), probes.rank > 0 ? &low_rank : nullptr, lanes, task.samples,
        [&](int n) {
          Words<W> slots = 0;
          for (int lane = 0; lane < W; ++lane)
            slots.set_lane(lane, task.first_sample % kSamplesInAStep +
                                     task.picks[probe_in(lane) / 2 * task.stride + n]);
          return slots;
        },
        [&](int n, int lane) {
          return task.values + (first + lane) * task.stride * (1 + task.shape.outputs) + n;
        });
  }
}

}  // namespace freemessage::detail
