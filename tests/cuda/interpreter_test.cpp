#include "ptx/execute.hpp"
#include "ptx/memory.hpp"
#include "support/testing.hpp"

namespace freemessage::test {
namespace {

/// Runs `body` in one block. It has the thread's number in %r0, and %r1 is what the thread returns.
std::vector<unsigned> run_ptx(const std::string& body, unsigned threads = 1) {
  ptx::Module module(R"(
    .func (.param .b32 func_retval0) minus(.param .b32 minus_param_0, .param .b32 minus_param_1) {
      .reg .b32 %r<3>;
      ld.param.u32 %r0, [minus_param_0]; ld.param.u32 %r1, [minus_param_1];
      sub.s32 %r2, %r0, %r1; st.param.b32 [func_retval0+0], %r2; ret;
    }
    .visible .entry k(.param .u64 out) {
      .reg .b32 %r<9>; .reg .b64 %rd<9>; .reg .f32 %f<9>; .reg .pred %p<3>;
      .shared .align 4 .b8 cells[256];
      .local .align 4 .b8 own[8];
      mov.u32 %r0, %tid.x;
      ld.param.u64 %rd0, [out];
      mad.wide.u32 %rd0, %r0, 4, %rd0;
      mad.lo.u32 %r8, %r0, 4, cells;
  )" + body + "st.global.u32 [%rd0], %r1; ret; }");
  auto* out =
      reinterpret_cast<unsigned*>(ptx::global_memory().allocate(threads * sizeof(unsigned), 0));
  void* arguments[] = {&out};
  ptx::Counts counts;
  ptx::execute(module.kernel("k"), {1, threads, 0, arguments, 0}, counts);
  return {out, out + threads};
}

std::string trap_of(const std::string& body, unsigned threads = 1) {
  return message_of<ptx::Trap>([&] { run_ptx(body, threads); });
}

TEST(Interpreter, ComputesWhatThePtxManualSays) {
  const std::pair<const char*, unsigned> cases[] = {
      {"mul.hi.u32 %r1, 0x80000000, 6;", 3},
      {"mul.hi.s32 %r1, -1, 6;", ~0U},
      {"div.s32 %r1, -7, 2;", -3U},
      {"shr.s32 %r1, -8, 1;", -4U},
      {"shr.u32 %r1, -8, 28;", 15},
      {"shl.b32 %r1, 1, 32;", 0},
      {"shf.l.wrap.b32 %r1, 0x80000000, 1, 33;", 3},
      {"vshr.u32.u32.u32.clamp.add %r1, -8, 28, 100;", 115},
      {"bfe.u32 %r1, 0xABCD, 4, 8;", 0xBC},
      {"bfi.b32 %r1, 0xF, 0, 4, 2;", 0x30},
      {"prmt.b32 %r1, 0x33221100, 0x77665544, 0x0527;", 0x00552277},
      {"clz.b32 %r1, 1;", 31},
      {"mov.u32 %r2, 30; { .param .b32 param0; st.param.b32 [param0+0], 9; .param .b32 param1;"
       "st.param.b32 [param1+0], 2; .param .b32 retval0; call.uni (retval0), minus, (param0, "
       "param1); ld.param.b32 %r1, [retval0+0]; } add.s32 %r1, %r1, %r2;",
       37},
      {"mov.b64 %rd1, {5, 7}; mov.b64 {%r2, %r1}, %rd1;", 7},
      {"cvt.rzi.s32.f32 %r1, 0fC0200000;", -2U},
      {"cvt.rzi.u32.f32 %r1, 0f7F800000;", ~0U},
      {"cvt.rmi.f32.f32 %r1, 0fBF000000;", 0xBF800000},
      {"fma.rn.f32 %r1, 0f3F800001, 0f3F800001, 0fBF800002;",
       0x28800000},  // 2^-46, lost if unfused
      {"setp.lt.f32 %p1, 0f7FC00000, 0f00000000; selp.u32 %r1, 1, 2, %p1;", 2},
      {"setp.ltu.f32 %p1, 0f7FC00000, 0f00000000; selp.u32 %r1, 1, 2, %p1;", 1},
      {"mov.u32 %r1, 0; again: add.u32 %r1, %r1, 3; setp.ge.u32 %p1, %r1, 10; @!%p1 bra again;",
       12},
      {"cvta.local.u64 %rd1, own; st.u32 [%rd1+4], 9; ld.local.u32 %r1, [own+4];", 9},
  };
  for (const auto& [body, expected] : cases) EXPECT_EQ(run_ptx(body)[0], expected) << body;
}

TEST(Interpreter, ShufflesWithinAWarp) {
  const std::vector<unsigned> down = run_ptx("shfl.sync.down.b32 %r1|%p1, %r0, 2, 31, -1;", 64);
  EXPECT_THAT((std::array{down[0], down[29], down[30], down[32]}), ElementsAre(2, 31, 30, 34));
  EXPECT_EQ(run_ptx("shfl.sync.bfly.b32 %r1, %r0, 5, 31, -1;", 32)[6], 3);
}

TEST(Interpreter, FindsASharedMemoryRaceUnlessABarrierComesBetween) {
  const auto exchange = [](const std::string& barrier, int partner) {
    return fmt::format(
        "st.shared.u32 [%r8], %r0; {} xor.b32 %r2, %r8, {}; ld.shared.u32 %r1, [%r2];", barrier,
        4 * partner);
  };
  EXPECT_EQ(run_ptx(exchange("bar.sync 0;", 32), 64)[1], 33);
  EXPECT_EQ(run_ptx(exchange("bar.warp.sync -1;", 1), 64)[1], 0);
  EXPECT_THAT(trap_of(exchange("", 32), 64), HasSubstr("race"));
  EXPECT_THAT(trap_of(exchange("", 1), 64), HasSubstr("race"));
  EXPECT_THAT(trap_of(exchange("bar.warp.sync -1;", 32), 64), HasSubstr("race"));
}

TEST(Interpreter, FindsAGlobalMemoryRaceUnlessABarrierComesBetween) {
  const auto exchange = [](const std::string& before, const std::string& after) {
    return fmt::format(
        "st.global.u32 [%rd0], %r0; {} xor.b64 %rd1, %rd0, 4; ld.global.u32 %r1, [%rd1]; {}",
        before, after);
  };
  EXPECT_EQ(run_ptx(exchange("bar.sync 0;", "bar.sync 0;"), 64)[2], 3);
  EXPECT_THAT(trap_of(exchange("", "bar.sync 0;"), 64), HasSubstr("global-memory race"));
  EXPECT_THAT(trap_of(exchange("bar.sync 0;", ""), 64), HasSubstr("global-memory race"));
}

TEST(Interpreter, ChecksBoundsAndAlignment) {
  for (const char* body : {"st.global.u32 [%rd0+4], 1;", "st.shared.u32 [cells+256], 1;",
                           "ld.local.u32 %r1, [own+8];"})
    EXPECT_THAT(trap_of(body), HasSubstr("out of bounds"));
  EXPECT_THAT(trap_of("ld.shared.u32 %r1, [cells+2];"), HasSubstr("misaligned"));
}

TEST(Interpreter, RefusesWhatItDoesNotKnow) {
  for (const char* body : {"tex.1d.f32 %f1, %r0;", "sqrt.approx.f32 %f1, %f2;",
                           "add.rz.f32 %f1, %f1, %f1;", "mov.u32 %r1, %clock;"})
    EXPECT_THAT(trap_of(body), HasSubstr("unknown"));
}

TEST(Interpreter, FindsADeadlock) {
  EXPECT_THAT(trap_of("setp.eq.u32 %p1, %r0, 0; @%p1 bar.sync 0; bar.warp.sync -1;", 32),
              HasSubstr("deadlock"));
}

}  // namespace
}  // namespace freemessage::test
