// The `noise` that a cost sees: distributions on top of a source of normals, words and rows.
#pragma once

#include "freemessage/detail/fast.hpp"
#include "freemessage/detail/samplers/all.hpp"
#include "freemessage/math.hpp"

namespace freemessage::detail {

/// Poisson by inversion, so that it takes one uniform and grows with the mean. Probabilities are
/// summed over a window that leaves out less than 1e-10 of them: about 26 sqrt(mean) terms in all.
/// A mean outside [0, 1e7] gives NaN; f32 counts exactly up to there.
template <InLanes R>
FM_DEVICE R poisson(const R& mean, const R& u) {
  const auto valid = mean >= 0 && mean <= 1e7;
  const R rate = select(valid, mean, R(0));
  const R reach = 6.5 * sqrt(rate);
  const R first = max(R(0), floor(rate - reach));
  const R last = rate + reach + 10;
  R total = 0;
  R weight = 1;
  for (R k = first; any(k <= last); k += 1) {
    total += select(k <= last, weight, R(0));
    weight *= rate / (k + 1);
  }
  const R target = u * total;
  R count = first;
  weight = 1;
  for (R below = 1; any(below < target && count < last);) {
    const auto more = below < target && count < last;
    count = select(more, count + 1, count);
    weight *= rate / count;
    below = select(more, below + weight, below);
  }
  return select(valid, count, not_a_number<R>());
}

/// Presents lanes as the cost's number type: lanes, a dual number or a plain double.
template <class Real, class R>
FM_DEVICE Real present(const R& value) {
  if constexpr (Plain<Real>)
    return value.lane(0);
  else
    return Real(value);
}

template <class Real, class Values>
class Row {
 public:
  FM_DEVICE Row(const Values& values, int columns) : values_(values), columns_(columns) {}
  FM_DEVICE int size() const { return columns_; }
  FM_DEVICE Real operator[](int column) const { return present<Real>(values_[column]); }

 private:
  Values values_;
  int columns_;
};

template <class Real, class Source>
class Noise {
  using R = typename Source::Real;
  using T = typename R::Scalar;

 public:
  FM_DEVICE explicit Noise(Source& source) : source_(source) {}

  FM_DEVICE Real normal() { return present<Real>(source_.normal()); }
  FM_DEVICE Real normal(const Real& mean, const Real& deviation) {
    return fma(normal(), deviation, mean);
  }
  FM_DEVICE Real lognormal(const Real& mean, const Real& deviation) {
    return exp(normal(mean, deviation));
  }
  FM_DEVICE Real uniform() {
    if constexpr (requires { source_.uniform(); })
      return source_.uniform();
    else
      return present<Real>(detail::uniform<T>(source_.word()));
  }
  FM_DEVICE Real uniform(const Real& low, const Real& high) {
    return fma(uniform(), high - low, low);
  }
  FM_DEVICE Real exponential(const Real& mean = 1) { return -log(uniform()) * mean; }
  FM_DEVICE Real bernoulli(const Real& probability) {
    note_whole_draw(probability);
    return select(uniform() < probability, Real(1), Real(0));
  }
  FM_DEVICE Real poisson(const Real& mean) {
    note_whole_draw(mean);
    const R u = detail::uniform<T>(source_.word());
    if constexpr (kIsDual<Real>)
      return Real(detail::poisson(mean.value, u));
    else if constexpr (Plain<Real>)
      return detail::poisson(R(mean), u).lane(0);
    else
      return detail::poisson(mean, u);
  }
  /// Bailey's polar transform, which needs no rejection.
  FM_DEVICE Real student_t(const Real& degrees) {
    const Real radius = sqrt(degrees * (pow(uniform(), -2 / degrees) - 1));
    return radius * cos(6.283185307179586 * uniform());
  }
  /// A data row drawn uniformly: the features, then the target if there is one.
  FM_DEVICE auto row() {
    const auto values = source_.row();
    return Row<Real, decltype(values)>(values, source_.columns());
  }

  /// For traced.hpp, and no part of what a cost's author may count on.
  FM_DEVICE Source& fm_source() const { return source_; }

 private:
  /// A whole number has no derivative by the parameter of its law. A rehearsal wants to know.
  FM_DEVICE void note_whole_draw([[maybe_unused]] const Real& parameter) {
    if constexpr (requires { source_.lose_slope(parameter.slope); })
      source_.lose_slope(parameter.slope);
  }

  Source& source_;
};

constexpr u32 kAnyRow = ~0U;

/// One chain's sample, drawn by one of the listed samplers.
template <class T, class Samplers = AllSamplers>
struct SampleAddress {
  using Scalar = T;
  Sampler sampler;
  SamplePlace<1> place;
  Table<T> table;
  u32 forced_row;        // kAnyRow, except when scoring exactly
  int fast_normals = 0;  // as in Shape

  FM_DEVICE Counter<Words<1>> block(Purpose purpose, u32 index) const {
    return with_part(Samplers{}, sampler,
                     [&](auto part) { return part.words(place, purpose, index); });
  }
  /// Writes the four normals of a block to out[at], ..., in precision U.
  template <class U>
  FM_DEVICE void normals(u32 index, auto& out, int at) const {
    if (fast_normals == 0) return store_normals<U>(block(Purpose::normals, index), out, at);
    const auto own = address(place.phase, place.step, place.slot, place.replicate);
    store_normals<U>(fast_block(*place.key, own, place.side * fast_normals + index), out, at);
  }
  FM_DEVICE Counter<Words<1>> words(u32 index) const { return block(Purpose::words, index); }
  /// The index of the sample's n-th row.
  FM_DEVICE u32 row(u32 n) const {
    if (forced_row != kAnyRow) return forced_row;
    return with_part(Samplers{}, sampler, [&](auto part) { return part.row(place, n, table.rows); })
        .lane(0);
  }
};

/// A row of the table, read in place.
template <class R, class T>
struct RowInPlace {
  const T* values;
  FM_DEVICE R operator[](int column) const { return values[column]; }
};

/// A source that draws on demand for one chain, for costs whose draws are not counted in advance.
/// It yields R from a SampleAddress.
template <class R, class Sample>
class StreamSource {
  using T = typename Sample::Scalar;

 public:
  using Real = R;
  FM_DEVICE explicit StreamSource(const Sample& sample) : sample_(sample) {}

  FM_DEVICE R normal() {
    if (normals_drawn_ % 4 == 0) sample_.template normals<float>(normals_drawn_ / 4, normals_, 0);
    ++normals_drawn_;
    return widen<typename R::Scalar>(shift(normals_));
  }
  FM_DEVICE Words<1> word() {
    if (words_drawn_ % 4 == 0) {
      const auto bits = sample_.words(words_drawn_ / 4);
      words_ = {{bits.a, bits.b, bits.c, bits.d}};
    }
    ++words_drawn_;
    return shift(words_);
  }
  FM_DEVICE RowInPlace<R, T> row() { return {sample_.table.row(sample_.row(rows_drawn_++))}; }
  FM_DEVICE int columns() const { return sample_.table.columns; }
  FM_DEVICE const Table<T>& table() const { return sample_.table; }

 private:
  /// Pops the front. Indexing would push the queue out of a GPU's registers.
  template <class Item>
  FM_DEVICE static Item shift(Array<Item, 4>& queue) {
    const Item front = queue[0];
    queue = {{queue[1], queue[2], queue[3], front}};
    return front;
  }

  Sample sample_;
  Array<Lanes<float, 1>, 4> normals_{};
  Array<Words<1>, 4> words_{};
  u32 normals_drawn_ = 0, words_drawn_ = 0, rows_drawn_ = 0;
};

/// A source that replays a sample drawn beforehand.
template <class Tape>
class TapeSource {
 public:
  using Real = typename Tape::Real;
  FM_DEVICE explicit TapeSource(const Tape& tape) : tape_(tape) {}

  FM_DEVICE Real normal() { return tape_.normals[normals_++]; }
  FM_DEVICE auto word() { return tape_.words[words_++]; }
  FM_DEVICE auto row() { return tape_.row(rows_++); }
  FM_DEVICE int columns() const { return tape_.table.columns; }
  FM_DEVICE const auto& table() const { return tape_.table; }

 private:
  const Tape& tape_;
  int normals_ = 0, words_ = 0, rows_ = 0;
};

}  // namespace freemessage::detail
