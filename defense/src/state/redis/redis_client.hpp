#pragma once

#include <mutex>
#include <optional>

#include "state/redis/redis_connection.hpp"

namespace r2b2 {

/// The text of tracks.lua.
std::string_view tracks_script();

/// Runs one script on a server, or on the node of a cluster that has its key, over pooled
/// connections. Safe across threads. A call throws RedisError.
class RedisClient {
 public:
  /// Throws InputError for a `ca_file` that holds no certificate.
  RedisClient(RedisAddress address, const std::filesystem::path& ca_file, std::string_view script);

  RedisReply run(const std::string& key, const std::vector<std::string>& arguments);
  /// The text of INFO, from the server that last ran the script.
  std::string info();
  /// Whether the server takes TLS where the address says none, or the reverse. It sends no
  /// password.
  [[nodiscard]] bool speaks_the_other_scheme() const;

 private:
  struct Node {
    std::string host;
    int port;
  };
  struct Session {
    RedisConnection connection;
    std::string script_hash;
  };
  using Call = std::function<RedisReply(Session&)>;

  [[nodiscard]] Session open(const Node& node) const;
  RedisReply call(const Call& work);

  RedisAddress address_;
  std::optional<RedisTls> tls_;
  std::string_view script_;
  std::mutex mutex_;
  std::vector<Session> idle_;
  /// Where new connections go: the address, unless a cluster has named another node.
  Node node_;
};

}  // namespace r2b2
