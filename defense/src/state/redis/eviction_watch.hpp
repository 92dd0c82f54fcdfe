#pragma once

#include <atomic>

#include "state/redis/redis_client.hpp"

namespace r2b2 {

/// Notices when Redis drops keys to stay under its own `maxmemory`, by which replicas come to
/// disagree. It counts all keys of that server, since Redis doesn't tell whose they were.
class EvictionWatch {
 public:
  EvictionWatch(RedisClient& client, std::size_t bytes_of_tracks,
                std::function<void(const std::string&)> log)
      : client_(client), bytes_of_tracks_(bytes_of_tracks), log_(std::move(log)) {}

  /// On joining a server: warns of settings that would lose tracks. Like
  /// `look`, it throws RedisError, and runs on one thread at a time.
  void begin();
  void look();

  [[nodiscard]] std::uint64_t evicted_keys() const { return evicted_; }

 private:
  RedisClient& client_;
  std::size_t bytes_of_tracks_;
  std::function<void(const std::string&)> log_;
  bool may_ask_ = true;
  std::string last_warning_;
  /// The server's `run_id`, and its own count.
  std::string run_;
  std::optional<std::uint64_t> seen_;
  std::atomic<std::uint64_t> evicted_ = 0;
};

}  // namespace r2b2
