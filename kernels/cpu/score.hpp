#pragma once

#include "freemessage/detail/score.hpp"
#include "freemessage/kernels/cpu/members.hpp"
#include "freemessage/kernels/cpu/oracle.hpp"

namespace freemessage::detail {

template <int W>
FM_KERNEL void score_crew(const CpuContext& context, const Scoring& task, Crew crew) {
  using R = Lanes<double, W>;
  constexpr i64 kRememberedBytes = 8 << 20;  // beyond this, the second pass evaluates again
  const Shape& shape = task.shape;
  const int d = shape.dimension;
  struct Scored {
    Settings<R> settings;
    Scorer<R> scorer;
    TableOracle<R> oracle;
    R* x;
  };
  Draws<R> draws(shape, context.draw_counts, 1, 0, task.table,
                 load_replicates<W>(task.chains, crew.packs[0]));
  const Buffer<Scored> members(crew.size);
  const Buffer<R> vectors(i64{crew.size} * (d + shape.parameters));
  const i64 remembered =
      native::min<i64>(task.samples, kRememberedBytes / (crew.size * i64{sizeof(R)}));
  const Buffer<R> costs(remembered * crew.size, false);
  for (int m = 0; m < crew.size; ++m) {
    R* x = vectors.at(i64{m} * (d + shape.parameters));
    for (int i = 0; i < d; ++i) x[i] = load_field<R>(task.chains, crew.packs[m], i);
    load_settings(task.chains, crew.packs[m], members[m].settings, x + d);
    members[m].scorer = {};
    members[m].oracle = {&context, &draws, x + d, d, crew.packs[m], 0};
    members[m].x = x;
  }

  for (int pass = 0; pass < 2; ++pass) {
    for (u32 n = 0; n < task.samples; ++n) {
      const bool known = pass == 1 && n < remembered;
      if (!known && task.exact) draws.force_row(n);
      if (!known && !task.exact) draws.draw_samples(n, 0U);
      for (int m = 0; m < crew.size; ++m) {
        Scored& member = members[m];
        const R cost = known ? costs[i64{n} * crew.size + m] : member.oracle.value(member.x, 0);
        if (pass == 0 && n < remembered) costs[i64{n} * crew.size + m] = cost;
        if (pass == 0 && n < task.kept)
          store_field(task.chains, crew.packs[m], kFields<Score> + static_cast<int>(n), cost);
        member.scorer.add(pass, shape, member.settings, cost);
      }
    }
    for (int m = 0; pass == 0 && m < crew.size; ++m) members[m].scorer.end_first_pass();
  }
  for (int m = 0; m < crew.size; ++m) {
    scatter(members[m].scorer.result(shape, members[m].settings), [&](int field, const R& value) {
      store_field(task.chains, crew.packs[m], field, value);
    });
  }
}

}  // namespace freemessage::detail
