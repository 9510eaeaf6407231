// Moves chains between their stored state and SIMD lanes.
#pragma once

#include "freemessage/kernels/cpu/buffer.hpp"
#include "freemessage/kernels/cpu/cost_kernels.hpp"

namespace freemessage::detail {

/// values[0], ..., values[count - 1] in lanes. Spare lanes repeat the first value.
template <class R, class Value>
FM_DEVICE R load_lanes(const Value* values, int count) {
  using T = typename R::Scalar;
  Array<T, R::kWidth> lanes;
  if (count == R::kWidth) {
    for (int i = 0; i < R::kWidth; ++i) lanes[i] = static_cast<T>(values[i]);
  } else {
    for (int i = 0; i < R::kWidth; ++i) lanes[i] = static_cast<T>(values[i < count ? i : 0]);
  }
  return bit_cast<R>(lanes);
}

template <class R>
FM_KERNEL R load_field(const Chains& chains, Pack pack, int field) {
  return load_lanes<R>(chains.input + chains.index(field, pack.first), pack.count);
}

template <class R>
FM_KERNEL void store_field(const Chains& chains, Pack pack, int field, const R& value) {
  const auto lanes = bit_cast<Array<typename R::Scalar, R::kWidth>>(value);
  double* out = chains.output + chains.index(field, pack.first);
  for (int i = 0; i < pack.count; ++i) out[i] = lanes[i];
}

template <class R>
FM_KERNEL R load_setting(const Shape& shape, const Chains& chains, Pack pack, int field) {
  R value = chains.setting(shape, pack.first, field);
  const u32* config = chains.config + pack.first;
  if (__builtin_memcmp(config, config + 1, (pack.count - 1) * sizeof(u32)) == 0) return value;
  for (int i = 1; i < pack.count; ++i)
    value.set_lane(i,
                   static_cast<typename R::Scalar>(chains.setting(shape, pack.first + i, field)));
  return value;
}

template <class R>
Settings<R> load_settings(const Shape& shape, const Chains& chains, Pack pack, R* parameters) {
  for (int k = 0; k < shape.parameters; ++k)
    parameters[k] = load_setting<R>(shape, chains, pack, kFields<Settings> + k);
  return gather<Settings, R>(
      [&](int field) { return load_setting<R>(shape, chains, pack, field); });
}

template <int W>
Words<W> load_replicates(const Chains& chains, Pack pack) {
  return load_lanes<Words<W>>(chains.replicate + pack.first, pack.count);
}

/// The members of a crew, loaded for the length of a slice.
template <class R>
class Members {
 public:
  FM_KERNEL Members(const Shape& shape, const Chains& chains, Crew crew)
      : shape_(shape),
        chains_(chains),
        size_(crew.size),
        members_(crew.size),
        vectors_(crew.size *
                 (i64{static_cast<int>(Part::count) + 1} * shape.dimension + shape.parameters)) {
    R* next = vectors_.at(0);
    const auto take = [&](int count) { return (next += count) - count; };
    for (int m = 0; m < size_; ++m) {
      Member<R>& member = members_[m];
      const Pack pack = member.pack = crew.packs[m];
      member.gradient = take(shape.dimension);
      member.parameters = take(shape.parameters);
      member.state.settings = load_settings(shape, chains, pack, member.parameters);
      member.state.now =
          gather<Scalars, R>([&](int field) { return load_field<R>(chains, pack, field); });
      each_part(shape, member.state, [&](Part part, R*& vector) {
        vector = take(shape.dimension);
        for (int i = 0; i < shape.dimension; ++i)
          vector[i] = load_field<R>(chains, pack, state_field(part, i, shape.dimension));
      });
    }
  }

  Member<R>& operator[](int m) const { return members_[m]; }

  bool any_alive() const {
    for (int m = 0; m < size_; ++m) {
      if (any(members_[m].state.now.fault == 0)) return true;
    }
    return false;
  }

  FM_KERNEL void store() const {
    for (int m = 0; m < size_; ++m) {
      const Member<R>& member = members_[m];
      scatter(member.state.now,
              [&](int field, const R& value) { store_field(chains_, member.pack, field, value); });
      each_part(shape_, member.state, [&](Part part, const R* vector) {
        for (int i = 0; i < shape_.dimension; ++i)
          store_field(chains_, member.pack, state_field(part, i, shape_.dimension), vector[i]);
      });
    }
  }

 private:
  const Shape& shape_;
  const Chains& chains_;
  int size_;
  Buffer<Member<R>> members_;
  Buffer<R> vectors_;
};

}  // namespace freemessage::detail
