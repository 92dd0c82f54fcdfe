#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "serve/core/limits.hpp"
#include "serve/core/listening.hpp"
#include "serve/core/workers.hpp"

namespace r2b2 {

struct HttpRequest {
  std::string method;
  /// Without the query string.
  std::string path;
  /// Names are in lower case.
  std::map<std::string, std::string> headers;
  std::string body;
  /// The client's IP address.
  std::string address;
  std::chrono::steady_clock::time_point arrived = std::chrono::steady_clock::now();

  /// Empty if it is missing.
  [[nodiscard]] std::string header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
  }
};

struct HttpResponse {
  int status = 200;
  std::string body;
  std::map<std::string, std::string> headers = {{"Content-Type", "application/json"}};
};

struct HttpHandlers {
  /// Sees a request before its body is read, on the thread that serves every connection. It must be
  /// quick. If it answers, `compute` is not called.
  std::function<std::optional<HttpResponse>(const HttpRequest&)> before_body;
  /// Runs on a worker thread.
  std::function<HttpResponse(const HttpRequest&)> compute;
  /// The answer to a request that breaks one of the server's own limits.
  std::function<HttpResponse(int status, const std::string& message)> refuse;
};

/// HTTP/1.1 on Boost.Beast. One thread does all reading and writing without blocking, so that idle
/// and slow connections hold up no worker.
class HttpServer {
 public:
  /// Starts serving. Throws InputError if it can't listen there.
  HttpServer(const Listening& place, const RequestLimits& limits, HttpHandlers handlers,
             Workers& workers);
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;
  ~HttpServer();

  [[nodiscard]] int port() const;
  /// Returns once the new handlers get all new requests. The old handlers must never have passed a
  /// request on to `compute`.
  void replace_handlers(HttpHandlers handlers);
  /// From now on each answer ends its connection, so that a client's pool moves to another server.
  void end_keep_alive();
  /// Takes no new request.
  void begin_draining();
  /// The same, and returns once those under way are answered.
  void drain();

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace r2b2
