#pragma once

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "defense/shared_tracks.hpp"

struct bio_st;
struct redisContext;
struct ssl_ctx_st;

namespace r2b2 {

class RedisError : public std::runtime_error {
 public:
  enum class Kind {
    /// The server is there, but will go on refusing until a setting changes, its own or ours.
    kRefused,
    /// Another node of a cluster has the keys. The message is Redis's own.
    kMoved,
    kSilent,
    kOther,
  };

  explicit RedisError(const std::string& message, Kind kind = Kind::kOther)
      : std::runtime_error(message), kind_(kind) {}

  [[nodiscard]] Kind kind() const { return kind_; }

 private:
  Kind kind_;
};

struct RedisReply {
  std::int64_t number = 0;
  std::string text;
  std::vector<RedisReply> items;

  /// Throws RedisError if there is no such item.
  const RedisReply& operator[](std::size_t index) const;
};

/// Accepts only a server whose certificate is for `host`, and signed by an authority in `ca_file`,
/// or else by one of the system's.
struct RedisTls {
  /// Throws InputError for a file that holds no certificate.
  RedisTls(std::string servers_host, const std::filesystem::path& ca_file);

  std::string host;
  std::shared_ptr<ssl_ctx_st> context;
};

/// One connection to a server. Each call throws RedisError, at the latest when the server has been
/// silent for a second, and the connection is then of no more use.
class RedisConnection {
 public:
  /// `tls` may be null.
  RedisConnection(const std::string& host, int port, const RedisTls* tls);

  RedisReply command(const std::vector<std::string_view>& words);

 private:
  void start_tls(const RedisTls& tls);
  [[noreturn]] void fail() const;

  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
  std::unique_ptr<bio_st, void (*)(bio_st*)> stream_;
};

}  // namespace r2b2
