#include "serve/core/memory_budget.hpp"

#include <fmt/core.h>

#include <utility>

#include "serve/core/messages.hpp"

namespace r2b2 {

MemoryBudget::Lease::Lease(MemoryBudget& budget, Clock::time_point deadline)
    : budget_(budget), deadline_(deadline) {
  const std::scoped_lock lock(budget_.mutex_);
  ticket_ = budget_.tickets_++;
}

MemoryBudget::Lease::~Lease() {
  const std::scoped_lock lock(budget_.mutex_);
  budget_.used_ -= held_;
  budget_.changed_.notify_all();
}

void MemoryBudget::Lease::resize(std::size_t bytes) {
  if (bytes > budget_.capacity_) {
    throw ServiceError(ServiceError::Code::kTooLarge,
                       fmt::format("the request would take {} MiB to work on, but the server's "
                                   "--max-memory leaves {} MiB for that. Send less at once.",
                                   (bytes >> 20U) + 1, budget_.capacity_ >> 20U));
  }
  std::unique_lock lock(budget_.mutex_);
  budget_.changed_.notify_all();
  if (bytes > held_) {
    const auto is_first = [&] { return budget_.wanted_.begin()->first == ticket_; };
    const auto may_grow = [&] { return is_first() && budget_.first_fits(); };
    // Avoids deadlock: if only waiting leases hold memory, a younger one fails to free its part.
    const auto is_in_the_way = [&] {
      return held_ > 0 && !is_first() && !budget_.first_fits() &&
             budget_.used_ == budget_.held_by_waiting_;
    };
    budget_.wanted_[ticket_] = bytes - held_;
    budget_.held_by_waiting_ += held_;
    budget_.changed_.wait_until(lock, deadline_, [&] { return may_grow() || is_in_the_way(); });
    const bool granted = may_grow();
    budget_.held_by_waiting_ -= held_;
    budget_.wanted_.erase(ticket_);
    budget_.changed_.notify_all();
    if (!granted) {
      throw ServiceError(ServiceError::Code::kBusy,
                         "the server's memory is taken by other requests. Try again.");
    }
  }
  budget_.used_ += bytes - std::exchange(held_, bytes);
}

std::size_t MemoryBudget::used() const {
  const std::scoped_lock lock(mutex_);
  return used_;
}

std::size_t MemoryBudget::waiting() const {
  const std::scoped_lock lock(mutex_);
  return wanted_.size();
}

}  // namespace r2b2
