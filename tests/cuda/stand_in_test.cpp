// The stand-in driver is as strict as the tests of the CUDA back end take it to be.
#include <gtest/gtest.h>

#include "ptx/device/images.hpp"
#include "ptx/device/machine.hpp"

namespace ptx {
namespace {

class StandIn : public testing::Test {
 protected:
  void SetUp() override { Machine::contexts.push_back(0); }
  void TearDown() override {
    Machine::contexts.pop_back();
    unsetenv("FM_PTX_ORDER");
  }

  /// One stream copies 7 in, and another copies the same place out.
  static int passed_between_streams(bool ordered) {
    Machine machine;
    Stream *writer = machine.add_stream(), *reader = machine.add_stream();
    auto* host = static_cast<int*>(machine.allocate(2 * sizeof(int), true));
    void* device = machine.allocate(sizeof(int), false);
    host[0] = 7;
    machine.copy(device, host, sizeof(int), Direction::in, writer);
    if (ordered) machine.follow(reader, Machine::end_of(writer));
    machine.copy(host + 1, device, sizeof(int), Direction::out, reader);
    machine.wait(reader);
    return host[1];
  }

  static CUresult loading(const std::string& text) {
    return Machine::serve([&](Machine&) { ptx_of_image(text.c_str()); });
  }
};

TEST_F(StandIn, StreamsAreOrderedOnlyByEvents) {
  EXPECT_EQ(passed_between_streams(true), 7);
  EXPECT_NE(passed_between_streams(false), 7);
  setenv("FM_PTX_ORDER", "others", 1);
  EXPECT_EQ(passed_between_streams(false), 7);
}

TEST_F(StandIn, RefusesPageableMemory) {
  Machine machine;
  const int pageable = 0;
  EXPECT_THROW(
      machine.copy(machine.allocate(4, false), &pageable, 4, Direction::in, machine.add_stream()),
      Refusal);
}

TEST_F(StandIn, RefusesCodeThatIsTooNewOrUnknown) {
  EXPECT_EQ(loading(".version 9.0\n.target sm_75\n"), CUDA_SUCCESS);
  EXPECT_EQ(loading(".version 9.1\n.target sm_75\n"), CUDA_ERROR_UNSUPPORTED_PTX_VERSION);
  EXPECT_EQ(loading(".version 9.0\n.target sm_90\n"), CUDA_ERROR_NO_BINARY_FOR_GPU);
  EXPECT_EQ(loading("\177ELF with no PTX beside it"), CUDA_ERROR_INVALID_IMAGE);
}

}  // namespace
}  // namespace ptx
