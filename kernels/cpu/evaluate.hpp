// The costs of points on common samples, for a search. The lanes hold samples or points, whichever
// fill them better, and the bits are the same either way.
#pragma once

#include "freemessage/kernels/cpu/probe.hpp"

namespace freemessage::detail {

template <class R>
class ValuationRun {
  using T = typename R::Scalar;
  static constexpr int W = R::kWidth;
  static constexpr i64 kCachedBytes = 24 << 10;  // of points, which leaves room in L1 for the draws

 public:
  FM_KERNEL ValuationRun(const CpuContext& context, const Valuation<T>& task)
      : context_(context),
        task_(task),
        d_(task.shape.dimension),
        draws_(task.shape, context.draw_counts, 1, 0, task.table, task.replicate),
        numbers_(task.shape.parameters + 1 + task.shape.outputs, false),
        values_(numbers_.at(task.shape.parameters)) {
    for (int k = 0; k < task.shape.parameters; ++k) numbers_[k] = task.parameters[k];
  }

  FM_KERNEL void run() {
    // A draw is taken to cost as much as an evaluation.
    const i64 points = task_.count, samples = task_.samples;
    if ((samples + W - 1) / W * (1 + points) <= samples * (1 + (points + W - 1) / W))
      with_samples_in_lanes();
    else
      with_points_in_lanes();
  }

 private:
  FM_DEVICE void evaluate(const R* x, int lanes) const {
    throw_if_stopped(context_);
    const Evaluation<R> evaluation{draws_.tapes(), numbers_.at(0), d_, lanes, values_ + 1};
    entries<T>(*context_.cost).value(&evaluation, x, values_);
  }

  /// Stores the lanes of the last evaluation, `step` apart.
  FM_DEVICE void store(int point, u32 sample, int lanes, i64 step) const {
    double* out = task_.values + point * point_stride() + sample;
    for (int k = 0; k <= task_.shape.outputs; ++k, out += task_.stride) {
      const T* own = reinterpret_cast<const T*>(values_ + k);
      if (lanes == W && step == 1) {
        for (int lane = 0; lane < W; ++lane) out[lane] = own[lane];
      } else {
        for (int lane = 0; lane < lanes; ++lane) out[lane * step] = own[lane];
      }
    }
  }
  FM_DEVICE i64 point_stride() const { return task_.stride * (1 + task_.shape.outputs); }

  FM_KERNEL void with_samples_in_lanes() {
    const bool keeps = i64{task_.count} * d_ * i64{sizeof(R)} <= kCachedBytes || task_.count == 1;
    const Buffer<R> x(keeps ? i64{task_.count} * d_ : d_, false);
    Words<W> lane_numbers;
    for (int lane = 0; lane < W; ++lane) lane_numbers.set_lane(lane, lane);
    for (u32 n = 0; n < task_.samples;) {
      const u64 sample = task_.first_sample + n;
      const auto slot = static_cast<u32>(sample % kSamplesInAStep);
      const int lanes = static_cast<int>(
          native::min<u32>(native::min<u32>(W, task_.samples - n), kSamplesInAStep - slot));
      draws_.draw_samples(sample / kSamplesInAStep, lane_numbers + slot);
      for (int m = 0; m < task_.count; ++m) {
        R* own = x.at(keeps ? i64{m} * d_ : 0);
        if (n == 0 || !keeps) {
          for (int i = 0; i < d_; ++i) own[i] = task_.points[i64{m} * d_ + i];
        }
        evaluate(own, lanes);
        store(m, n, lanes, 1);
      }
      n += lanes;
    }
  }

  FM_KERNEL void with_points_in_lanes() {
    const int width = divide_up(d_, kSquare<R>) * kSquare<R>, packs = divide_up(task_.count, W);
    const bool keeps = task_.samples > 1;
    const Buffer<R> x(i64{keeps ? packs : 1} * width, false);
    const Buffer<T> rows(i64{W} * d_ + width);
    for (u32 n = 0; n < task_.samples; ++n) {
      const u64 sample = task_.first_sample + n;
      draws_.draw_samples(sample / kSamplesInAStep, static_cast<u32>(sample % kSamplesInAStep));
      for (int pack = 0; pack < packs; ++pack) {
        const int lanes = native::min(W, task_.count - pack * W);
        R* own = x.at(keeps ? i64{pack} * width : 0);
        if (n == 0) load_points(pack * W, lanes, rows.at(0), own);
        evaluate(own, lanes);
        store(pack * W, n, lanes, point_stride());
      }
    }
  }

  /// Goes through `rows` to change the precision, or where a load would run past the last point.
  FM_DEVICE void load_points(int first, int lanes, T* rows, R* x) const {
    const double* points = task_.points + i64{first} * d_;
    const T* from = rows;
    if constexpr (kSame<T, double>) {
      if (i64{task_.count - first - lanes} * d_ >= kSquare<R>) from = points;
    }
    if (from == rows) {
      for (int i = 0; i < lanes * d_; ++i) rows[i] = static_cast<T>(points[i]);
    }
    Array<const T*, W> starts;
    for (int lane = 0; lane < W; ++lane) starts[lane] = from + native::min(lane, lanes - 1) * d_;
    load_rows(starts.items, d_, x);
  }

  const CpuContext& context_;
  const Valuation<T>& task_;
  int d_;
  Draws<R> draws_;
  Buffer<R> numbers_;  // the cost's parameters, and then `values_`
  R* values_;          // the cost and its further outputs
};

template <class R>
FM_KERNEL void evaluate_points(const CpuContext& context,
                               const Valuation<typename R::Scalar>& task) {
  const bool fills_bundles = task.samples % (kBundled * R::kWidth) == 0 &&
                             task.first_sample % kSamplesInAStep + task.samples <= kSamplesInAStep;
  if (fills_bundles && entries<typename R::Scalar>(*context.cost).bundle != nullptr)
    return evaluate_in_bundles<R>(context, task);
  ValuationRun<R>(context, task).run();
}

}  // namespace freemessage::detail
