#include "serve/core/shadow.hpp"

#include <fmt/core.h>
#include <sys/resource.h>

#include <bit>
#include <cmath>
#include <utility>

#include "serve/core/staggered.hpp"

namespace r2b2 {
namespace {

/// The most by which any class's probability moves, as a client may compute it.
double score_shift(const Answer& shown, const Answer& defended, bool shows_logits) {
  const auto sigmoid = [](const Answer& answer, std::size_t i) {
    return 1 / (1 + std::exp(-answer.log_probabilities[i] - answer.level.value_or(0)));
  };
  float most = 0;
  for (std::size_t i = 0; i < shown.log_probabilities.size() && !defended.rejected(); ++i) {
    const float by_softmax =
        std::exp(shown.log_probabilities[i]) - std::exp(defended.log_probabilities[i]);
    const float by_sigmoid = shows_logits ? sigmoid(shown, i) - sigmoid(defended, i) : 0;
    most = std::max({most, std::abs(by_softmax), std::abs(by_sigmoid)});
  }
  return most;
}

}  // namespace

Shadow::Shadow(ShadowOptions options, MemoryBudget& memory)
    : options_(std::move(options)), memory_(memory) {}

void Shadow::compare_later(const std::vector<Answer>& shown, std::size_t bytes, Judge judge) {
  // Multiples of the golden ratio spread evenly, and fall in step with no pattern of traffic.
  const std::uint64_t place = requests_++ * 0x9e3779b97f4a7c15U;
  if (std::ldexp(static_cast<double>(place >> 11U), -53) >= options_.share) {
    return;
  }
  constexpr std::size_t kMostImages = 1024;
  const std::scoped_lock lock(mutex_);
  if (finishing_ || backlog_images_ >= kMostImages || backlog_bytes_ >= memory_.capacity() / 8) {
    skipped_ += shown.size();
    return;
  }
  try {
    // The lease's deadline is already past, so it never waits for memory or delays a client.
    auto lease = std::make_unique<MemoryBudget::Lease>(memory_, MemoryBudget::Clock::now());
    lease->resize(bytes);
    waiting_.push_back({shown, bytes, std::move(judge), std::move(lease)});
    backlog_bytes_ += bytes;
    backlog_images_ += shown.size();
    wake_.notify_one();
  } catch (const ServiceError&) {
    skipped_ += shown.size();
  }
}

void Shadow::compare_now(std::vector<Answer>& shown, MemoryBudget::Lease& lease,
                         const Judge& judge) {
  try {
    const std::vector<Answer> defended = judge(lease);
    for (std::size_t i = 0; i < shown.size(); ++i) {
      changes_ += defended.at(i).label() != shown[i].label() ? 1 : 0;
      score_shift_ += score_shift(shown[i], defended[i], options_.shows_logits);
      shown[i].suspicious = defended[i].suspicious;
    }
    judged_ += shown.size();
  } catch (const std::exception& error) {
    const auto* typed = dynamic_cast<const ServiceError*>(&error);
    if (typed != nullptr && typed->code() == ServiceError::Code::kBusy) {
      skipped_ += shown.size();
      return;
    }
    // Logged only when the count doubles, since the cause is often the same for all requests.
    const std::uint64_t before = unjudged_.fetch_add(shown.size());
    if (std::bit_width(before) != std::bit_width(before + shown.size())) {
      options_.log(fmt::format("warning: the defense could not judge a request: {}", error.what()));
    }
  }
}

void Shadow::work() {
  // Replies get the processor first. On Linux this holds for this thread and those that it starts.
  constexpr int kNicer = 10;
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + kNicer);
  while (true) {
    std::unique_lock lock(mutex_);
    wake_.wait(lock, [&] { return finishing_ || !waiting_.empty(); });
    std::vector<Waiting> taken = std::exchange(waiting_, {});
    lock.unlock();
    if (taken.empty()) {
      return;
    }
    run_staggered(taken.size(), options_.width, [&](std::size_t i) {
      Waiting request = std::move(taken[i]);
      compare_now(request.shown, *request.lease, request.judge);
      const std::scoped_lock counting(mutex_);
      backlog_bytes_ -= request.bytes;
      backlog_images_ -= request.shown.size();
    });
  }
}

void Shadow::finish() {
  if (const std::scoped_lock lock(mutex_); std::exchange(finishing_, true)) {
    return;
  }
  wake_.notify_one();
  thread_.join();
}

std::vector<MetricReading> Shadow::readings() {
  return {{"r2b2_shadow_judged_total", "Images that the defense judged in shadow mode",
           [this] { return judged_.load(); }},
          {"r2b2_shadow_changes_total",
           "Images that the defense would have refused or given another label",
           [this] { return changes_.load(); }},
          {"r2b2_shadow_score_shift_total",
           "For each judged image, the most by which a class's probability would have moved",
           [this] { return score_shift_.load(); }},
          {"r2b2_shadow_unjudged_total", "Images that the defense could not judge",
           [this] { return unjudged_.load(); }},
          {"r2b2_shadow_skipped_total", "Images of the share for which the defense had no room",
           [this] { return skipped_.load(); }}};
}

}  // namespace r2b2
