#include "fit/fit_task.hpp"

#include <cmath>
#include <mutex>

#include "data/support/thread_pool.hpp"

namespace r2b2 {

std::size_t FitTask::until(double share, std::size_t fewest, std::size_t count, const char* stage,
                           const std::function<void(std::size_t)>& job) const {
  const Monitor& monitor = options.run.monitor;
  std::mutex mutex;
  std::size_t taken = 0;
  const auto take = [&]() -> std::optional<std::size_t> {
    const std::scoped_lock lock(mutex);
    monitor.check_stop();
    monitor.progress(stage, std::lround(60 * options.minutes * options.spent()),
                     std::lround(60 * options.minutes));
    return taken < count && (taken < fewest || options.spent() < share) ? std::optional(taken++)
                                                                        : std::nullopt;
  };
  // Every job that starts runs to its end, so the finished jobs are a prefix, whatever their
  // outcomes.
  const int threads = thread_count(options.run.jobs);
  run_jobs(threads, threads, monitor, "", [&](std::size_t /*thread*/) {
    while (const std::optional<std::size_t> next = take()) {
      job(*next);
    }
  });
  return taken;
}

}  // namespace r2b2
