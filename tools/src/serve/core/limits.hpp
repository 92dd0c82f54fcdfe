#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>

namespace r2b2 {

/// What a request may take, on any transport. The service checks the batch and the memory for work.
/// Size and time concern a request that is still arriving, so each transport checks those.
struct RequestLimits {
  /// Images.
  int max_batch = 256;
  /// MiB.
  double max_body = 64;
  /// Seconds for a whole request to arrive, and again for its answer to be read.
  double timeout = 30;
  /// Seconds for which a connection stays open between requests.
  double idle_timeout = 75;
  /// MiB for all requests under way: a quarter for each transport's bodies, and half for work. By
  /// default 1024, or 16 times `max_body` if that is more.
  std::optional<double> max_memory;
  /// Seconds from its arrival for which a request waits for memory.
  double max_wait = 5;

  [[nodiscard]] double memory() const {
    return max_memory.value_or(std::max(1024.0, 16 * max_body));
  }
  [[nodiscard]] double largest_body() const { return std::min(max_body, memory() / 4); }
  [[nodiscard]] std::size_t body_bytes() const { return bytes_in(largest_body()); }
  [[nodiscard]] std::size_t bytes_of_all_bodies() const {
    return bytes_in(std::min(8 * max_body, memory() / 4));
  }
  [[nodiscard]] std::size_t bytes_for_work() const { return bytes_in(memory() / 2); }

 private:
  static std::size_t bytes_in(double mebibytes) {
    return static_cast<std::size_t>(mebibytes * (1U << 20U));
  }
};

}  // namespace r2b2
