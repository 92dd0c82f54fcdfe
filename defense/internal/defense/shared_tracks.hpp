#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>

#include "defense/served_defender.hpp"

// Tracks that the replicas of a server share through Redis.
namespace r2b2 {

/// redis[s]://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]
struct RedisAddress {
  std::string host;
  int port = 6379;
  int database = 0;
  std::string user;
  std::string password;
  bool tls = false;

  /// Throws InputError, which never shows the password.
  static RedisAddress parse(std::string_view url);
  /// Without the user and the password.
  [[nodiscard]] std::string text() const;
};

struct SharingOptions {
  RedisAddress address;
  /// For TLS, the authorities to trust. If empty, the system's.
  std::filesystem::path ca_file;
  /// Replicas share tracks if they have the same name, and images of one shape.
  std::string name;
  /// Seconds after its last query at which a track is dropped.
  double lifetime = 86'400;
  std::function<void(const std::string&)> log;
};

struct SharingStatus {
  /// Whether Redis is reachable. If not, the replica answers from its own copy of the tracks.
  bool connected;
  std::uint64_t outages;
  /// Keys that Redis has evicted to stay under its `maxmemory`, since this replica joined it.
  std::uint64_t evicted_keys;
};

/// Moves a defender's tracks to Redis, before its first query. A server that can't be reached is
/// joined later; one that can never work as it is set up is an InputError. The result tells the
/// status, for as long as the defender lives. Defined in the target R2B2::redis.
std::function<SharingStatus()> share_tracks(ServedDefender& defender,
                                            const SharingOptions& options);

}  // namespace r2b2
