// Any method's step, compiled at run time for one shape and one cost. It gives the engine's bits.
#pragma once

#include "freemessage/kernels/cpu/crew_step.hpp"
#include "freemessage/kernels/cpu/fused_step.hpp"

namespace freemessage::detail {

/// `Spec` lists one part of each kind, and has `kDimension` and `specialise(shape)`.
template <class Model, class R, class Spec>
class TailoredStep {
 public:
  FM_KERNEL static void run(const void* erased) {
    const FusedCall<R> call = *static_cast<const FusedCall<R>*>(erased);
    Shape shape = call.task->shape;
    Spec::specialise(shape);
    const Team team{shape.dimension};
    // Without a minibatch, the engine has drawn already.
    const auto draw = [&](bool directions, u32 slot) {
      if (shape.items() > 1) call.draw(call.drawer, directions, call.step, slot);
    };
    with_part(typename Spec::Methods{}, shape.method, [&]<class Rule>(Rule) {
      take_crew_step<Rule, R>(
          shape, call.step,
          [&](auto f) {
            for (int m = 0; m < call.size; ++m) {
              Member<R>& member = call.members[m];
              Array<R, Spec::kDimension> registers;
              R* probe = Spec::kDimension > 0 ? registers.items : call.probe;
              R* gradient = member.gradient;
              Oracle oracle{call, member.parameters, team, call.probe + shape.dimension};
              Chain<Spec, R, Team, Oracle, R*> chain{
                  shape,           call.task->geometry, team,     oracle,
                  member.settings, member.state,        gradient, probe};
              f(chain, m);
            }
          },
          [&](u32 slot) { draw(false, slot); }, [&](u32 slot) { draw(true, slot); },
          [&](auto& chain, const Sums<R>& sums) { finish_step<Rule>(chain, sums, call.step); });
    });
  }

 private:
  using Team = Solo<Spec::kDimension>;

  struct Oracle {
    const FusedCall<R>& call;
    const R* parameters;
    Team team;
    R* outputs;

    FM_DEVICE const R& output(int k) const { return outputs[k]; }
    FM_DEVICE const R* directions(u64 /*step*/, int /*slot*/) const { return call.normals; }
    FM_DEVICE R value(const R* x, int side) const {
      return Model::template value<R>(team, parameters, x, TapeSource(call.tapes[side]),
                                      [&](int k, const R& value) { outputs[k] = value; });
    }
    FM_DEVICE R gradient(const R* x, int side, R* out) const {
      return Model::template gradient<R>(team, parameters, x, TapeSource(call.tapes[side]),
                                         [&](int i, const R& slope) { out[i] = slope; });
    }
  };
};

}  // namespace freemessage::detail
