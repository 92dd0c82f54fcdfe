#pragma once

#include <cstddef>
#include <functional>

// A defender answers one query at a time on each thread. Queries that are to share a batch of the
// model must so run on several threads, and yet reach their tracks in the order in which they came.
namespace r2b2 {

/// Calls `job(i)` for each i below `count`, on up to `width` threads. Each starts when the one
/// before it has called `let_next_job_start`, or has ended. Throws what a job does.
void run_staggered(std::size_t count, int width, const std::function<void(std::size_t)>& job);

/// Does nothing unless this thread is in a job of `run_staggered`.
void let_next_job_start();

}  // namespace r2b2
