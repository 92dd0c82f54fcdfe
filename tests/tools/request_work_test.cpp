#include <future>
#include <latch>

#include "serve/core/inference_service.hpp"
#include "serve/core/staggered.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

using Lease = MemoryBudget::Lease;

constexpr int kGranted = 200;

MemoryBudget::Clock::time_point in_an_hour() {
  return MemoryBudget::Clock::now() + std::chrono::hours(1);
}

int status_of_resizing(Lease& lease, std::size_t bytes) {
  try {
    lease.resize(bytes);
    return kGranted;
  } catch (const ServiceError& error) {
    return static_cast<int>(error.code());
  }
}

void await_waiting(const MemoryBudget& budget, std::size_t count) {
  while (budget.waiting() != count) {
    std::this_thread::yield();
  }
}

TEST(MemoryBudget, RefusesWhatIsNotFreeInTimeAndWhatNeverCanBe) {
  MemoryBudget budget(100);
  Lease first(budget, in_an_hour());
  Lease late(budget, MemoryBudget::Clock::now());
  EXPECT_EQ(status_of_resizing(first, 101), 413);
  EXPECT_EQ(status_of_resizing(first, 70), kGranted);
  EXPECT_EQ(status_of_resizing(late, 31), 429);
  EXPECT_EQ(status_of_resizing(late, 30), kGranted);
  EXPECT_EQ(budget.used(), 100U);
}

TEST(MemoryBudget, LetsNoSmallLeasePassALargeOneThatWaits) {
  MemoryBudget budget(100);
  Lease holder(budget, in_an_hour());
  holder.resize(50);
  Lease large(budget, in_an_hour());
  auto granted = std::async(std::launch::async, [&] { return status_of_resizing(large, 90); });
  await_waiting(budget, 1);
  Lease small(budget, MemoryBudget::Clock::now());
  EXPECT_EQ(status_of_resizing(small, 1), 429);
  holder.resize(10);
  EXPECT_EQ(granted.get(), kGranted);
}

TEST(MemoryBudget, RefusesTheYoungerOfTwoLeasesThatWaitForEachOther) {
  MemoryBudget budget(100);
  Lease older(budget, in_an_hour());
  Lease younger(budget, in_an_hour());
  older.resize(40);
  younger.resize(40);
  auto granted = std::async(std::launch::async, [&] { return status_of_resizing(older, 80); });
  EXPECT_EQ(status_of_resizing(younger, 80), 429);
  younger.resize(0);
  EXPECT_EQ(granted.get(), kGranted);
}

TEST(StaggeredJobs, StartInOrderAndThenOverlap) {
  std::vector<std::size_t> order;
  std::latch all_have_started(8);
  run_staggered(8, 8, [&](std::size_t i) {
    order.push_back(i);
    let_next_job_start();
    all_have_started.arrive_and_wait();
  });
  EXPECT_THAT(order, testing::ElementsAre(0, 1, 2, 3, 4, 5, 6, 7));
  EXPECT_THROW(run_staggered(8, 3, [](std::size_t /*i*/) { throw ModelError("broken"); }),
               ModelError);
}

TEST(ShadowMode, AnswersWhileTheDefenseIsStuckAndSkipsWhatItHasNoRoomFor) {
  std::latch released(1);
  const auto logits = [](const Image& /*image*/) { return std::vector{0.0F, 1.0F}; };
  const auto stuck = [&](const Image& image) {
    released.wait();
    return logits(image);
  };
  InferenceService service({.defended = make_classifier({1, 1, 1}, 2, stuck),
                            .bare = make_classifier({1, 1, 1}, 2, logits)},
                           {.shadow = true});
  const Tensor input{"input", "UINT8", {256, 1, 1, 1}, std::string(256, '\0')};
  for (int i = 0; i < 6; ++i) {
    EXPECT_EQ(service.infer({}, {.inputs = {input}}).outputs.at(0).shape.front(), 256);
  }
  released.count_down();
  service.finish();
  EXPECT_THAT(service.metrics(), HasSubstr("shadow_judged_total{model=\"classifier\"} 1024\n"));
  EXPECT_THAT(service.metrics(), HasSubstr("shadow_skipped_total{model=\"classifier\"} 512\n"));
  EXPECT_THAT(service.metrics(), HasSubstr("request_bytes{model=\"classifier\"} 0\n"));
}

TEST(ServedOutput, GivesLogitsOfEightBitsTheirLevelAndOneHighest) {
  const ServedOutput output{{"logits", "INT8", {-1, 3}}, ServedOutput::Content::kLogits, {1, 3}};
  const auto served = [&](const std::vector<float>& logits) {
    return output.tensor_for({Answer::from_logits(logits)}).values();
  };
  EXPECT_THAT(served({-20, 5, 3}), testing::ElementsAre(-20, 5, 3));
  EXPECT_THAT(served({4.9F, 5, -500}), testing::ElementsAre(4, 5, -128));
}

}  // namespace
}  // namespace r2b2
