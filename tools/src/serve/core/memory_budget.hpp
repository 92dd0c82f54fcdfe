#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <map>
#include <mutex>

namespace r2b2 {

/// The bytes that all requests together may take while they are worked on. Safe across threads.
class MemoryBudget {
 public:
  using Clock = std::chrono::steady_clock;

  /// One request's part of the budget. Leases that must wait are served from the oldest.
  class Lease {
   public:
    Lease(MemoryBudget& budget, Clock::time_point deadline);
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease();

    /// Grows or shrinks the lease to `bytes`. Throws ServiceError, and keeps its size, if that is
    /// more than the whole budget or is not free by the deadline.
    void resize(std::size_t bytes);

   private:
    MemoryBudget& budget_;
    Clock::time_point deadline_;
    std::uint64_t ticket_;
    std::size_t held_ = 0;
  };

  explicit MemoryBudget(std::size_t bytes) : capacity_(bytes) {}

  [[nodiscard]] std::size_t capacity() const { return capacity_; }
  [[nodiscard]] std::size_t used() const;
  [[nodiscard]] std::size_t waiting() const;

 private:
  /// Whether the oldest waiting lease can grow. Needs `mutex_`, and at least one waiting lease.
  [[nodiscard]] bool first_fits() const { return used_ + wanted_.begin()->second <= capacity_; }

  std::size_t capacity_;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::uint64_t tickets_ = 0;
  std::size_t used_ = 0;
  /// The further bytes that each waiting lease wants, by its ticket.
  std::map<std::uint64_t, std::size_t> wanted_;
  std::size_t held_by_waiting_ = 0;
};

}  // namespace r2b2
