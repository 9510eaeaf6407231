// Written by scripts/selftest_network.py.
R"traced(#include <freemessage/detail/traced.hpp>
template <class Real>
struct Cost {
  static constexpr int dimension = 650;
  static constexpr fm::traced::Facts fm_traced{{12, 0, 0}, 0, 0, false, 703.0, false, {1, {{0, 12, 50}}}};
  FM_DEVICE auto operator()(const auto& fm_x, auto& fm_noise) const {
    fm::traced::Workspace<Real, 100> fm_room;
    Real* const fm_work = fm_room.items;
    const Real fm_0 = fm_noise.normal();
    const Real fm_1 = fm_noise.normal();
    const Real fm_2 = fm_noise.normal();
    const Real fm_3 = fm_noise.normal();
    const Real fm_4 = fm_noise.normal();
    const Real fm_5 = fm_noise.normal();
    const Real fm_6 = fm_noise.normal();
    const Real fm_7 = fm_noise.normal();
    const Real fm_8 = fm_noise.normal();
    const Real fm_9 = fm_noise.normal();
    const Real fm_10 = fm_noise.normal();
    const Real fm_11 = fm_noise.normal();
    const Real fm_12[] = {fm_0, fm_1, fm_2, fm_3, fm_4, fm_5, fm_6, fm_7, fm_8, fm_9, fm_10, fm_11};
    const Real fm_13[] = {fm_0, fm_1, fm_2, fm_3, fm_4, fm_5, fm_6, fm_7, fm_8, fm_9, fm_10, fm_11};
    fm::traced::product<Real, 1, 12, 50>([&](int fm_i, int fm_j) { return Real(fm_12[fm_j]); }, [&](int fm_i, int fm_j) { return fm::traced::weight<Real>(fm_x, fm_i * 50 + fm_j); }, &fm_work[0]);
    fm::traced::add_low_rank<Real, 1, false>(fm_x, 0, [&](int fm_i, int fm_j) { return Real(fm_13[fm_j]); }, [&](int fm_i, int fm_j) -> Real& { return fm_work[fm_i * 50 + fm_j]; });
    for (int fm_14 = 0; fm_14 < 50; ++fm_14) {
      const Real fm_15 = fm::traced::tanh(Real(fm_work[fm_14]));
      fm_work[fm_14 + 50] = fm_15;
    }
    fm::traced::product<Real, 1, 50, 1>([&](int fm_i, int fm_j) { return Real(fm_work[fm_j + 50]); }, [&](int fm_i, int fm_j) { return Real(fm_x[fm_i + 600]); }, &fm_work[0]);
    const Real fm_16 = fm_work[0];
    const Real fm_17 = fm_0 * fm_1;
    const Real fm_18 = fm_16 - fm_17;
    const Real fm_19 = fm_18 * fm_18;
    return fm_19;
  }
};
)traced"
