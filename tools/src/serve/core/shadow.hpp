#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <thread>

#include "r2b2/classifier.hpp"
#include "serve/core/memory_budget.hpp"
#include "serve/core/messages.hpp"
#include "serve/core/metrics.hpp"

namespace r2b2 {

struct ShadowOptions {
  /// The share of requests that are judged.
  double share = 1;
  /// Requests that are judged at once.
  int width = 1;
  /// Clients get logits, and may apply a sigmoid to each in place of a softmax.
  bool shows_logits = false;
  std::function<void(const std::string&)> log;
};

/// Counts what a defense would change in the answers that clients got. It judges requests in their
/// order, after their replies, and skips those that it has no room for. Safe across threads.
class Shadow {
 public:
  /// The defense's answers to a request.
  using Judge = std::function<std::vector<Answer>(MemoryBudget::Lease&)>;

  Shadow(ShadowOptions options, MemoryBudget& memory);
  Shadow(const Shadow&) = delete;
  Shadow& operator=(const Shadow&) = delete;
  ~Shadow() { finish(); }

  /// Queues a comparison, and never waits. `bytes` is the memory that `judge` keeps until it has
  /// run.
  void compare_later(const std::vector<Answer>& shown, std::size_t bytes, Judge judge);
  /// Compares on this thread, whatever the share, and copies the defense's `suspicious` flags into
  /// `shown`. Errors are counted, not thrown.
  void compare_now(std::vector<Answer>& shown, MemoryBudget::Lease& lease, const Judge& judge);
  /// Judges what is waiting, and takes no more.
  void finish();

  std::vector<MetricReading> readings();

 private:
  struct Waiting {
    std::vector<Answer> shown;
    std::size_t bytes;
    Judge judge;
    std::unique_ptr<MemoryBudget::Lease> lease;
  };

  void work();

  ShadowOptions options_;
  MemoryBudget& memory_;
  std::atomic<std::uint64_t> requests_ = 0;
  std::atomic<std::uint64_t> judged_ = 0;
  std::atomic<std::uint64_t> skipped_ = 0;
  std::atomic<std::uint64_t> unjudged_ = 0;
  std::atomic<std::uint64_t> changes_ = 0;
  std::atomic<double> score_shift_ = 0;

  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<Waiting> waiting_;
  /// Of the requests that wait or are being judged.
  std::size_t backlog_bytes_ = 0;
  std::size_t backlog_images_ = 0;
  bool finishing_ = false;
  /// Last, so that it starts last.
  std::thread thread_{[this] { work(); }};
};

}  // namespace r2b2
