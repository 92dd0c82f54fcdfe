#include "serve/core/staggered.hpp"

#include <future>
#include <utility>
#include <vector>

#include "data/support/thread_pool.hpp"

namespace r2b2 {
namespace {

/// While it lives, it is this thread's way to start the next job.
class Baton {
 public:
  explicit Baton(std::promise<void>& next) : next_(&next), outer_(std::exchange(current(), this)) {}
  Baton(const Baton&) = delete;
  Baton& operator=(const Baton&) = delete;
  ~Baton() {
    pass();
    current() = outer_;
  }

  /// Thread-local, because a job reaches `let_next_job_start` through the defender, which can't
  /// pass an argument along.
  static Baton*& current() {
    thread_local Baton* baton = nullptr;
    return baton;
  }

  void pass() {
    if (next_ != nullptr) {
      std::exchange(next_, nullptr)->set_value();
    }
  }

 private:
  std::promise<void>* next_;
  Baton* outer_;
};

}  // namespace

void run_staggered(std::size_t count, int width, const std::function<void(std::size_t)>& job) {
  std::vector<std::promise<void>> starts(count + 1);
  starts.front().set_value();
  run_jobs(count, width, {}, "", [&](std::size_t i) {
    starts[i].get_future().wait();
    Baton baton(starts[i + 1]);
    job(i);
  });
}

void let_next_job_start() {
  if (Baton* baton = Baton::current()) {
    baton->pass();
  }
}

}  // namespace r2b2
