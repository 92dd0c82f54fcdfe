// hiredis connects, and writes and reads the protocol. The bytes go through OpenSSL, because
// Debian 12's hiredis has no TLS.

#include "state/redis/redis_connection.hpp"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/time.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

constexpr timeval kPatience{1, 0};

RedisReply copy_of(const redisReply& reply) {
  RedisReply copy{reply.integer};
  if (reply.str != nullptr) {
    copy.text.assign(reply.str, reply.len);
  }
  for (std::size_t i = 0; i < reply.elements; ++i) {
    copy.items.push_back(copy_of(*reply.element[i]));
  }
  return copy;
}

RedisError::Kind kind_of_reply(const std::string& error) {
  // Transient errors. Searched for anywhere, since Redis 6 adds a prefix to errors from a script.
  constexpr std::array kPassing = {"LOADING ",
                                   "BUSY ",
                                   "OOM ",
                                   "ASK ",
                                   "TRYAGAIN ",
                                   "MASTERDOWN ",
                                   "MISCONF ",
                                   "NOSCRIPT ",
                                   "NOREPLICAS ",
                                   "cluster is down",
                                   "max number of clients"};
  if (error.starts_with("MOVED ")) {
    return RedisError::Kind::kMoved;
  }
  const bool passes = std::any_of(kPassing.begin(), kPassing.end(), [&](const char* words) {
    return error.find(words) != std::string::npos;
  });
  return passes ? RedisError::Kind::kOther : RedisError::Kind::kRefused;
}

/// OpenSSL reports the cause of a failure only through its error queue and errno.
void clear_errors() {
  ERR_clear_error();
  errno = 0;
}

}  // namespace

const RedisReply& RedisReply::operator[](std::size_t index) const {
  if (index >= items.size()) {
    throw RedisError("its reply is not that of the script");
  }
  return items[index];
}

RedisTls::RedisTls(std::string servers_host, const std::filesystem::path& ca_file)
    : host(std::move(servers_host)), context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free) {
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  // Without this, a server that dies would look like one that refuses TLS. A truncated reply is
  // still noticed, because the Redis protocol states lengths.
  SSL_CTX_set_options(context.get(), SSL_OP_IGNORE_UNEXPECTED_EOF);
  if (ca_file.empty()) {
    SSL_CTX_set_default_verify_paths(context.get());
  } else if (SSL_CTX_load_verify_file(context.get(), ca_file.c_str()) != 1) {
    throw InputError(fmt::format("{} holds no certificate in PEM", ca_file.string()));
  }
}

RedisConnection::RedisConnection(const std::string& host, int port, const RedisTls* tls)
    : context_(redisConnectWithTimeout(host.c_str(), port, kPatience), redisFree),
      stream_(nullptr, BIO_free_all) {
  if (!context_ || context_->err != 0 || redisSetTimeout(context_.get(), kPatience) != REDIS_OK) {
    throw RedisError(context_ ? context_->errstr : "out of memory");
  }
  stream_.reset(BIO_new_socket(context_->fd, BIO_NOCLOSE));
  if (tls != nullptr) {
    start_tls(*tls);
  }
}

void RedisConnection::start_tls(const RedisTls& tls) {
  stream_.reset(BIO_push(BIO_new_ssl(tls.context.get(), /*client=*/1), stream_.release()));
  SSL* session = nullptr;
  BIO_get_ssl(stream_.get(), &session);
  SSL_set_quiet_shutdown(session, 1);  // A TLS shutdown would wait for a server that is silent.
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session), tls.host.c_str()) != 1) {
    SSL_set1_host(session, tls.host.c_str());
    SSL_set_tlsext_host_name(session, tls.host.c_str());
  }
  clear_errors();
  if (BIO_do_handshake(stream_.get()) == 1) {
    return;
  }
  if (const long verdict = SSL_get_verify_result(session); verdict != X509_V_OK) {
    throw RedisError(fmt::format("its certificate is not trusted: {}. If a private authority "
                                 "signed it, give that as --redis-ca-file",
                                 X509_verify_cert_error_string(verdict)),
                     RedisError::Kind::kRefused);
  }
  fail();
}

void RedisConnection::fail() const {
  if (const unsigned long error = ERR_peek_error(); ERR_GET_LIB(error) == ERR_LIB_SSL) {
    const char* reason = ERR_reason_error_string(error);
    throw RedisError(fmt::format("TLS fails: {}", reason != nullptr ? reason : "no cause is known"),
                     RedisError::Kind::kRefused);
  }
  if (BIO_should_retry(stream_.get())) {
    throw RedisError("no answer within a second", RedisError::Kind::kSilent);
  }
  throw RedisError("it closed the connection");
}

RedisReply RedisConnection::command(const std::vector<std::string_view>& words) {
  std::vector<const char*> starts;
  std::vector<std::size_t> sizes;
  for (const std::string_view word : words) {
    starts.push_back(word.data());
    sizes.push_back(word.size());
  }
  char* text = nullptr;
  const auto size =
      redisFormatCommandArgv(&text, static_cast<int>(words.size()), starts.data(), sizes.data());
  const std::unique_ptr<char, decltype(&redisFreeCommand)> owner(text, redisFreeCommand);
  if (size < 0) {
    throw std::bad_alloc();
  }
  // A signal ends a call on a socket that has a timeout, even under SA_RESTART.
  const auto transferred = [&](int result) {
    if (result != 1 && errno != EINTR) {
      fail();
    }
  };
  for (std::string_view rest(text, size); !rest.empty();) {
    std::size_t count = 0;
    clear_errors();
    transferred(BIO_write_ex(stream_.get(), rest.data(), rest.size(), &count));
    rest.remove_prefix(count);
  }
  void* parsed = nullptr;
  for (std::array<char, 16 << 10> buffer; parsed == nullptr;) {
    std::size_t count = 0;
    clear_errors();
    transferred(BIO_read_ex(stream_.get(), buffer.data(), buffer.size(), &count));
    if (redisReaderFeed(context_->reader, buffer.data(), count) != REDIS_OK ||
        redisReaderGetReply(context_->reader, &parsed) != REDIS_OK) {
      throw RedisError("it doesn't answer in Redis's protocol", RedisError::Kind::kRefused);
    }
  }
  const std::unique_ptr<redisReply, decltype(&freeReplyObject)> reply(
      static_cast<redisReply*>(parsed), freeReplyObject);
  RedisReply copy = copy_of(*reply);
  if (reply->type == REDIS_REPLY_ERROR) {
    throw RedisError(copy.text, kind_of_reply(copy.text));
  }
  return copy;
}

}  // namespace r2b2
