#include "state/redis/redis_client.hpp"

#include <csignal>
#include <cstdlib>

namespace r2b2 {

RedisClient::RedisClient(RedisAddress address, const std::filesystem::path& ca_file,
                         std::string_view script)
    : address_(std::move(address)), script_(script), node_{address_.host, address_.port} {
  std::signal(SIGPIPE, SIG_IGN);  // A write would end the process when the server goes away.
  if (address_.tls) {
    tls_.emplace(address_.host, ca_file);
  }
}

RedisClient::Session RedisClient::open(const Node& node) const {
  RedisConnection connection(node.host, node.port, tls_ ? &*tls_ : nullptr);
  if (!address_.user.empty()) {
    connection.command({"AUTH", address_.user, address_.password});
  } else if (!address_.password.empty()) {
    connection.command({"AUTH", address_.password});
  }
  if (address_.database != 0) {
    connection.command({"SELECT", std::to_string(address_.database)});
  }
  std::string hash = connection.command({"SCRIPT", "LOAD", script_}).text;
  return {std::move(connection), std::move(hash)};
}

RedisReply RedisClient::call(const Call& work) {
  // One try may fail on a connection that the server has closed, and two more on MOVED redirections
  // between cluster nodes.
  constexpr int kMostTries = 4;
  for (int tries = 1;; ++tries) {
    std::unique_lock lock(mutex_);
    Node node = node_;
    std::optional<Session> session;
    if (!idle_.empty()) {
      session = std::move(idle_.back());
      idle_.pop_back();
    }
    lock.unlock();
    const bool is_reused = session.has_value();
    try {
      if (!session) {
        session = open(node);
      }
      RedisReply reply = work(*session);
      lock.lock();
      idle_.push_back(std::move(*session));
      return reply;
    } catch (const RedisError& error) {
      const bool has_moved = error.kind() == RedisError::Kind::kMoved;
      if (has_moved) {
        // "MOVED SLOT HOST:PORT", where no host stands for the same one.
        const std::string text = error.what();
        const std::string place = text.substr(text.rfind(' ') + 1);
        const std::size_t colon = place.rfind(':');
        node = {colon == 0 ? node.host : place.substr(0, colon), std::atoi(&place[colon + 1])};
      }
      const std::scoped_lock failed(mutex_);
      idle_.clear();  // The idle connections go to the same server.
      // A server may close a connection that was idle, and be well.
      const bool may_help = has_moved || (is_reused && error.kind() != RedisError::Kind::kSilent);
      node_ = may_help ? node : Node{address_.host, address_.port};
      if (!may_help || tries == kMostTries) {
        throw;
      }
    }
  }
}

RedisReply RedisClient::run(const std::string& key, const std::vector<std::string>& arguments) {
  return call([&](Session& session) {
    std::vector<std::string_view> words = {"EVALSHA", session.script_hash, "1", key};
    words.insert(words.end(), arguments.begin(), arguments.end());
    return session.connection.command(words);
  });
}

std::string RedisClient::info() {
  return call([&](Session& session) { return session.connection.command({"INFO"}); }).text;
}

bool RedisClient::speaks_the_other_scheme() const {
  try {
    const RedisTls tls(address_.host, {});
    RedisConnection(address_.host, address_.port, address_.tls ? nullptr : &tls).command({"PING"});
    return true;
  } catch (const RedisError& error) {
    // An untrusted certificate or a demand for a password shows that the server speaks this scheme.
    return error.kind() == RedisError::Kind::kRefused;
  }
}

}  // namespace r2b2
