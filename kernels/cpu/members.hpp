// Moves chains between their stored state and SIMD lanes.
#pragma once

#include "freemessage/kernels/cpu/buffer.hpp"
#include "freemessage/kernels/cpu/fused_step.hpp"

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
  if (pack.count == R::kWidth) {  // a known count needs no call of memcpy
    for (int i = 0; i < R::kWidth; ++i) out[i] = lanes[i];
  } else {
    for (int i = 0; i < pack.count; ++i) out[i] = lanes[i];
  }
}

template <class R>
FM_KERNEL void transfer_fields(const Chains& chains, Pack pack, int first, R* values, int count,
                               bool loads) {
  for (int i = 0; i < count; ++i) {
    if (loads)
      values[i] = load_field<R>(chains, pack, first + i);
    else
      store_field(chains, pack, first + i, values[i]);
  }
}

/// Settings `first` to `first + count - 1`, as registers at `out`.
template <class R>
FM_KERNEL void load_setting_range(const Chains& chains, Pack pack, int first, int count,
                                  void* out) {
  const u32* config = chains.config + pack.first;
  if (__builtin_memcmp(config, config + 1, (pack.count - 1) * sizeof(u32)) == 0) pack.count = 1;
  for (int k = 0; k < count; ++k) {
    R value = chains.setting(pack.first, first + k);
    for (int i = 1; i < pack.count; ++i)
      value.set_lane(i, static_cast<typename R::Scalar>(chains.setting(pack.first + i, first + k)));
    __builtin_memcpy(static_cast<char*>(out) + k * sizeof value, &value, sizeof value);
  }
}

template <class R>
FM_KERNEL void load_settings(const Chains& chains, Pack pack, Settings<R>& settings,
                             R* parameters) {
  load_setting_range<R>(chains, pack, 0, kFields<Settings>, &settings);
  load_setting_range<R>(chains, pack, kFields<Settings>, chains.settings_size - kFields<Settings>,
                        parameters);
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
        vectors_(crew.size * (i64{state_size(shape)} + shape.dimension + shape.parameters)) {
    R* next = vectors_.at(0);
    for (int m = 0; m < size_; ++m) {
      Member<R>& member = members_[m];
      member.pack = crew.packs[m];
      member.gradient = next;
      member.parameters = next + shape.dimension;
      next += shape.dimension + shape.parameters;
      load_settings(chains, member.pack, member.settings, member.parameters);
      next = transfer(member, next);
    }
  }

  Member<R>& operator[](int m) const { return members_[m]; }

  bool any_alive() const {
    for (int m = 0; m < size_; ++m) {
      if (any(members_[m].state.fault.reason == 0)) return true;
    }
    return false;
  }

  void store() const {
    for (int m = 0; m < size_; ++m) transfer(members_[m], nullptr);
  }

 private:
  /// Loads a member's state, with its vectors in `room`, and returns the end of what they took.
  /// With no room, it stores the state.
  FM_KERNEL R* transfer(Member<R>& member, R* room) const {
    const bool loads = room != nullptr;
    int field = 0;
    const auto copy = [&](R* values, int count) {
      transfer_fields(chains_, member.pack, field, values, count, loads);
      field += count;
    };
    each_field(
        shape_, member.state, [&](const char*, const char*, R& value) { copy(&value, 1); },
        [&](const char*, const char*, R*& vector, int count) {
          if (loads) {
            vector = room;
            room += count;
          }
          copy(vector, count);
        });
    return room;
  }

  const Shape& shape_;
  const Chains& chains_;
  int size_;
  Buffer<Member<R>> members_;
  Buffer<R> vectors_;
};

}  // namespace freemessage::detail
