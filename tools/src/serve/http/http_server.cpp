#include "serve/http/http_server.hpp"

#include <fmt/core.h>
#include <sys/resource.h>

#include <utility>  // Boost 1.74 needs it first.

#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <future>
#include <set>
#include <thread>

#include "data/support/text.hpp"
#include "r2b2/error.hpp"
#include "serve/http/stream.hpp"

namespace r2b2 {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using asio::ip::tcp;
using Error = boost::system::error_code;

class Connection;

constexpr std::size_t kReadBytes = 64 << 10;

/// What the connections share. Only the network thread touches it, but for `workers`.
struct SharedState {
  RequestLimits limits;
  HttpHandlers handlers;
  Workers& workers;
  std::shared_ptr<TlsContext> tls;
  std::set<Connection*> connections;
  std::size_t bytes_held = 0;
  bool keeps_alive = true;
  bool draining = false;
  asio::io_context network{1};
};

class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(SharedState& shared, tcp::socket socket)
      : shared_(shared), stream_(std::move(socket), shared.tls.get()), deadline_(shared.network) {
    Error gone;
    address_ = stream_.socket().remote_endpoint(gone).address().to_string();
    shared_.connections.insert(this);
  }
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() {
    shared_.connections.erase(this);
    hold(0);
  }

  void start() {
    set_deadline(shared_.limits.timeout);
    stream_.handshake(then(&Connection::await_request));
  }

  /// Ends the connection if no request has begun on it.
  void close_if_idle() {
    Error ignored;
    if (idle_ && stream_.socket().available(ignored) == 0) {
      stream_.socket().close(ignored);
    }
  }

 private:
  using Clock = asio::steady_timer::clock_type;
  using Completion = Stream::Completion;

  Completion then(void (Connection::*step)(Error)) {
    return [self = shared_from_this(), step](Error error, std::size_t /*bytes*/) {
      (*self.*step)(error);
    };
  }

  /// When it passes, whatever is being read or written is aborted.
  void set_deadline(double seconds) {
    due_ = Clock::now() + std::chrono::milliseconds(static_cast<std::int64_t>(seconds * 1000));
    abort_at(due_);
  }

  void abort_at(Clock::time_point time) {
    deadline_.expires_at(time);
    deadline_.async_wait([weak = weak_from_this()](Error error) {
      if (const auto self = weak.lock(); self && !error && self->is_late()) {
        self->stream_.socket().cancel(error);
        // Repeated, since a cancel misses a TLS operation or a long write that is between two
        // steps.
        self->abort_at(Clock::now() + std::chrono::milliseconds(100));
      }
    });
  }

  [[nodiscard]] bool is_late() const { return due_ <= Clock::now(); }

  void hold(std::size_t bytes) { shared_.bytes_held += bytes - std::exchange(held_, bytes); }

  /// Reads more into the buffer, and goes on with `step`.
  void receive(std::size_t most, void (Connection::*step)(Error)) {
    stream_.read_some(buffer_.prepare(most),
                      [self = shared_from_this(), step](Error error, std::size_t bytes) {
                        self->buffer_.commit(bytes);
                        (*self.*step)(error);
                      });
  }

  /// Gives the buffer to the parser. That it needs more is no error.
  Error parse() {
    Error error;
    if (buffer_.size() > 0 && !parser_->is_done()) {
      buffer_.consume(parser_->put(buffer_.data(), error));
    }
    return error == http::error::need_more ? Error() : error;
  }

  void await_request(Error error) {
    if (error || is_late()) {
      return;
    }
    if (buffer_.size() == 0) {
      idle_ = true;
      buffer_.shrink_to_fit();
      receive(4 << 10, &Connection::await_request);
      return;
    }
    // A request's time starts with its first byte.
    constexpr std::uint32_t kMaxHeader = 16 << 10;
    idle_ = false;
    parser_.emplace();
    parser_->header_limit(kMaxHeader);
    parser_->body_limit(shared_.limits.body_bytes());
    request_ = {.address = address_};
    set_deadline(shared_.limits.timeout);
    read_header({});
  }

  void read_header(Error error) {
    error = error ? error : parse();
    if (error || is_late()) {
      fail(error ? error : asio::error::operation_aborted);
    } else if (!parser_->is_header_done()) {
      receive(4 << 10, &Connection::read_header);
    } else {
      parser_->eager(true);
      on_header();
    }
  }

  void on_header() {
    const auto& message = parser_->get();
    const std::string target(message.target());
    request_.method = std::string(message.method_string());
    request_.path = target.substr(0, target.find('?'));
    for (const auto& field : message) {
      request_.headers[lowercase(std::string(field.name_string()))] = std::string(field.value());
    }
    if (std::optional<HttpResponse> quick = shared_.handlers.before_body(request_)) {
      respond(*quick);
    } else if (lowercase(request_.header("expect")) == "100-continue") {
      constexpr std::string_view kContinue = "HTTP/1.1 100 Continue\r\n\r\n";
      stream_.write(asio::buffer(kContinue), then(&Connection::read_body));
    } else {
      read_body({});
    }
  }

  void read_body(Error error) {
    error = error ? error : parse();
    // Counted as it arrives, so that a header's mere claim takes room from no one.
    hold(parser_->get().body().size() + buffer_.size());
    if (error || is_late()) {
      fail(error ? error : asio::error::operation_aborted);
    } else if (!parser_->is_done() && buffer_.size() > kReadBytes) {
      fail(http::error::header_limit);  // A chunk's header, or a trailer, has no end.
    } else if (shared_.bytes_held > shared_.limits.bytes_of_all_bodies()) {
      respond(shared_.handlers.refuse(429, "the server holds too many requests. Try again."));
    } else if (!parser_->is_done()) {
      receive(kReadBytes, &Connection::read_body);
    } else {
      compute();
    }
  }

  void compute() {
    due_ = Clock::time_point::max();
    request_.body = std::move(parser_->get().body());
    request_.arrived = std::chrono::steady_clock::now();
    shared_.workers.post([self = shared_from_this(),
                          busy = asio::make_work_guard(shared_.network)]() mutable {
      HttpResponse response = self->shared_.handlers.compute(self->request_);
      // The worker gives up its reference, so the connection is never destroyed on its thread.
      asio::post(busy.get_executor(), [connection = std::move(self), answer = std::move(response)] {
        connection->respond(answer);
      });
    });
  }

  void fail(Error error) {
    const auto& refuse = shared_.handlers.refuse;
    if (error == http::error::body_limit) {
      respond(refuse(413, fmt::format("the body is larger than the limit of {} MiB",
                                      shared_.limits.largest_body())));
    } else if (error == http::error::header_limit) {
      respond(refuse(431, "the headers are larger than the limit of 16 KiB"));
    } else if (error == asio::error::operation_aborted) {
      respond(refuse(408, fmt::format("the request took more than {} seconds to arrive",
                                      shared_.limits.timeout)));
    } else if (error.category() == make_error_code(http::error::bad_method).category()) {
      respond(refuse(400, "this is not valid HTTP: " + error.message()));
    }
  }

  void respond(const HttpResponse& answer) {
    keep_alive_ = parser_->is_done() && parser_->keep_alive() && shared_.keeps_alive;
    // An HTTP/1.0 client takes the connection for closed unless it is told otherwise.
    response_ =
        fmt::format("HTTP/1.1 {} {}\r\nContent-Length: {}\r\nConnection: {}\r\n", answer.status,
                    std::string(http::obsolete_reason(http::int_to_status(answer.status))),
                    answer.body.size(), keep_alive_ ? "keep-alive" : "close");
    for (const auto& [name, value] : answer.headers) {
      response_ += fmt::format("{}: {}\r\n", name, value);
    }
    response_.append("\r\n").append(request_.method == "HEAD" ? std::string_view() : answer.body);
    // Swapped out, because a string that is assigned a short one keeps its room.
    std::string().swap(request_.body);
    std::string().swap(parser_->get().body());
    hold(answer.body.size());  // A client may be slow to read it.
    set_deadline(shared_.limits.timeout);
    stream_.write(asio::buffer(response_), then(&Connection::on_written));
  }

  void on_written(Error error) {
    std::string().swap(response_);
    hold(0);
    if (!error && keep_alive_ && !shared_.draining) {
      set_deadline(shared_.limits.idle_timeout);
      await_request({});
    } else if (!error) {
      stream_.socket().shutdown(tcp::socket::shutdown_send, error);
      set_deadline(parser_->is_done() ? 0 : 2);
      discard({});
    }
  }

  /// Closing with data unread would reset the connection, and the client would never see the
  /// answer.
  void discard(Error error) {
    if (!error && !is_late()) {
      buffer_.clear();
      receive(kReadBytes, &Connection::discard);
    }
  }

  SharedState& shared_;
  Stream stream_;
  std::string address_;
  asio::steady_timer deadline_;
  Clock::time_point due_;
  boost::beast::flat_buffer buffer_;
  std::optional<http::request_parser<http::string_body>> parser_;
  HttpRequest request_;
  std::string response_;
  bool keep_alive_ = false;
  std::size_t held_ = 0;
  bool idle_ = true;
};

}  // namespace

class HttpServer::Listener {
 public:
  Listener(const Listening& place, const RequestLimits& limits, HttpHandlers handlers,
           Workers& workers)
      : shared_{limits, std::move(handlers), workers,
                place.tls ? make_tls_context(*place.tls) : nullptr} {
    try {
      acceptor_ = tcp::acceptor(shared_.network, {asio::ip::make_address(place.ip()),
                                                  static_cast<std::uint16_t>(place.port)});
    } catch (const boost::system::system_error& error) {
      throw InputError(fmt::format("cannot listen on the IP address {}, port {}: {}",
                                   printable(place.host), place.port, error.code().message()));
    }
    port_ = acceptor_.local_endpoint().port();
    if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
      files.rlim_cur = files.rlim_max;  // Each connection takes a file descriptor.
      setrlimit(RLIMIT_NOFILE, &files);
    }
    accept();
    thread_ = std::thread([this] { shared_.network.run(); });
  }

  [[nodiscard]] int port() const { return port_; }

  void replace_handlers(HttpHandlers handlers) {
    on_network_thread([&] { shared_.handlers = std::move(handlers); });
  }

  void end_keep_alive() {
    on_network_thread([&] { shared_.keeps_alive = false; });
  }

  void begin_draining() {
    asio::post(shared_.network, [this] {
      shared_.keeps_alive = false;
      shared_.draining = true;
      acceptor_.close();
      for (Connection* connection : shared_.connections) {
        connection->close_if_idle();
      }
    });
  }

  void drain() {
    if (thread_.joinable()) {
      begin_draining();
      thread_.join();
    }
  }

 private:
  void on_network_thread(const std::function<void()>& change) {
    const auto task = std::make_shared<std::packaged_task<void()>>(change);
    const std::future<void> done = task->get_future();
    asio::post(shared_.network, [task] { (*task)(); });
    done.wait();
  }

  void accept() {
    acceptor_.async_accept([this](Error error, tcp::socket socket) {
      if (shared_.draining) {
        return;
      }
      if (error) {
        // Most likely out of file descriptors, until some connection ends.
        pause_.expires_after(std::chrono::milliseconds(50));
        pause_.async_wait([this](Error /*error*/) { accept(); });
        return;
      }
      socket.set_option(tcp::no_delay(true), error);
      std::make_shared<Connection>(shared_, std::move(socket))->start();
      accept();
    });
  }

  SharedState shared_;
  tcp::acceptor acceptor_{shared_.network};
  asio::steady_timer pause_{shared_.network};
  int port_ = 0;
  std::thread thread_;
};

HttpServer::HttpServer(const Listening& place, const RequestLimits& limits, HttpHandlers handlers,
                       Workers& workers)
    : listener_(std::make_unique<Listener>(place, limits, std::move(handlers), workers)) {}

HttpServer::~HttpServer() {
  try {
    drain();
  } catch (const std::exception&) {
    std::terminate();  // Its threads would outlive what they use.
  }
}

int HttpServer::port() const { return listener_->port(); }

void HttpServer::replace_handlers(HttpHandlers handlers) {
  listener_->replace_handlers(std::move(handlers));
}

void HttpServer::end_keep_alive() { listener_->end_keep_alive(); }

void HttpServer::begin_draining() { listener_->begin_draining(); }

void HttpServer::drain() { listener_->drain(); }

}  // namespace r2b2
