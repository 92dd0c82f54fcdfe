// On gRPC's generic interface, which unlike a generated service shows a call before its message has
// arrived. So the token is checked first, and a slow client has a deadline and holds up no thread.

#include "serve/grpc/grpc_server.hpp"

#include <fmt/format.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/grpcpp.h>
#if __has_include(<grpcpp/generic/callback_generic_service.h>)
#include <grpcpp/generic/callback_generic_service.h>
#endif

#include <map>
#include <mutex>
#include <utility>

#include "data/support/periodic.hpp"
#include "data/support/text.hpp"
#include "r2b2/error.hpp"
#include "serve/grpc/methods.hpp"

namespace r2b2 {
namespace {

grpc::StatusCode grpc_code_of(ServiceError::Code code) {
  using enum ServiceError::Code;
  switch (code) {
    case kInvalidRequest:
    case kUnsupportedFormat:
      return grpc::StatusCode::INVALID_ARGUMENT;
    case kUnauthenticated:
      return grpc::StatusCode::UNAUTHENTICATED;
    case kRejected:
      return grpc::StatusCode::PERMISSION_DENIED;
    case kNotFound:
      return grpc::StatusCode::NOT_FOUND;
    case kTooSlow:
    case kUpstreamSlow:
      return grpc::StatusCode::DEADLINE_EXCEEDED;
    case kTooLarge:
    case kBusy:
      return grpc::StatusCode::RESOURCE_EXHAUSTED;
    case kUpstreamWrong:
    case kNotReady:
      return grpc::StatusCode::UNAVAILABLE;
    case kModelFailed:
      break;
  }
  return grpc::StatusCode::INTERNAL;
}

/// From "ipv4:127.0.0.1:5000", or "ipv6:[::1]:5000" with its brackets escaped or not.
std::string address_in(const std::string& peer) {
  const std::size_t first = peer.find(':') + 1;
  const std::string host = peer.substr(first, peer.rfind(':') - first);
  const std::size_t bracket = host.starts_with("%5B") ? 3 : host.starts_with('[') ? 1 : 0;
  return host.substr(bracket, host.size() - 2 * bracket);
}

Caller caller_in(const grpc::GenericCallbackServerContext& context) {
  const auto value = [&](const char* key) {
    const auto found = context.client_metadata().find(key);
    return found == context.client_metadata().end()
               ? std::string()
               : std::string(found->second.data(), found->second.size());
  };
  return {value("authorization"), address_in(context.peer()), value("x-forwarded-for"),
          value("x-request-id")};
}

/// Cancels the calls whose request doesn't arrive in time, or whose response isn't read.
class CallDeadlines {
 public:
  explicit CallDeadlines(double seconds) : allowed_(seconds) {}

  void start(grpc::GenericCallbackServerContext& call) {
    const std::scoped_lock lock(mutex_);
    started_[&call] = std::chrono::steady_clock::now();
  }

  /// False if the call was cancelled for being late.
  bool stop(grpc::GenericCallbackServerContext& call) {
    const std::scoped_lock lock(mutex_);
    return started_.erase(&call) == 1;
  }

 private:
  void cancel_the_late() {
    const std::scoped_lock lock(mutex_);
    const auto is_late = [&](const auto& entry) {
      return std::chrono::steady_clock::now() - entry.second > allowed_;
    };
    std::vector<grpc::GenericCallbackServerContext*> late;
    for (const auto& entry : started_) {
      if (is_late(entry)) {
        late.push_back(entry.first);
      }
    }
    for (grpc::GenericCallbackServerContext* call : late) {
      if (started_.erase(call) == 1) {
        call->TryCancel();
      }
    }
  }

  std::chrono::duration<double> allowed_;
  /// Recursive, because cancelling may run a call's callbacks at once.
  std::recursive_mutex mutex_;
  std::map<grpc::GenericCallbackServerContext*, std::chrono::steady_clock::time_point> started_;
  Periodic watch_{std::chrono::milliseconds(100), [this] { cancel_the_late(); }};
};

struct CallCommons {
  Workers& workers;
  CallDeadlines deadlines;
  std::atomic<std::size_t> bytes_held = 0;
  /// Null while the server starts.
  std::atomic<InferenceService*> service = nullptr;
};

/// One request and its response. It deletes itself when gRPC is done with it.
class UnaryCall : public grpc::ServerGenericBidiReactor {
 public:
  UnaryCall(CallCommons& commons, InferenceService& service,
            grpc::GenericCallbackServerContext& context)
      : commons_(commons),
        service_(service),
        context_(context),
        method_(find_grpc_method(context.method())),
        caller_(caller_in(context)) {
    try {
      // The token comes first, so that a stranger learns no names of methods.
      if (method_ == nullptr || method_->needs_token) {
        service_.authenticate(caller_);
      }
    } catch (const ServiceError& error) {
      fail(error);
      return;
    }
    if (method_ == nullptr) {
      service_.count_response(404);
      finish({grpc::StatusCode::UNIMPLEMENTED, "this server has no such method"});
      return;
    }
    hand_over();
    StartRead(&request_);
  }

  void OnReadDone(bool ok) override {
    using enum ServiceError::Code;
    const bool in_time = take_back();
    if (!ok || !in_time) {
      // Where the message is too large, gRPC has already said so.
      fail({in_time ? kInvalidRequest : kTooSlow, "no whole request arrived"});
      return;
    }
    held_ = request_.Length();
    caller_.arrived = std::chrono::steady_clock::now();
    if ((commons_.bytes_held += held_) > service_.limits().bytes_of_all_bodies() &&
        method_->computes) {
      fail({kBusy, "the server holds too many requests. Try again."});
    } else if (method_->computes) {
      commons_.workers.post([this] { respond(); });
    } else {
      respond();
    }
  }

  void OnDone() override {
    take_back();
    delete this;
  }

 private:
  void respond() {
    try {
      grpc::Slice bytes;
      if (context_.IsCancelled() || (held_ > 0 && !request_.DumpToSingleSlice(&bytes).ok())) {
        throw ServiceError(ServiceError::Code::kTooSlow, "the client gave up");
      }
      request_.Clear();
      const grpc::Slice answer(method_->call(
          service_, caller_, {reinterpret_cast<const char*>(bytes.begin()), bytes.size()}));
      response_ = grpc::ByteBuffer(&answer, 1);
    } catch (const std::exception& error) {
      fail(service_.error_for(error));
      return;
    }
    service_.count_response(200);
    hand_over();
    StartWriteAndFinish(&response_, {}, grpc::Status::OK);
  }

  void fail(const ServiceError& error) {
    service_.count_response(static_cast<int>(error.code()));
    std::string message = printable(error.what());
    if (!error.rejected().empty()) {
      message += fmt::format(", at the positions {}", fmt::join(error.rejected(), ","));
    }
    // Clients limit the length of a status message.
    constexpr std::size_t kLongest = 2000;
    finish({grpc_code_of(error.code()), message.substr(0, kLongest)});
  }

  void finish(const grpc::Status& status) {
    hand_over();
    Finish(status);
  }

  /// Call this last before gRPC reads or writes. After that, the call may be running on another
  /// thread, or be deleted.
  void hand_over() {
    commons_.bytes_held -= std::exchange(held_, 0);
    commons_.deadlines.start(context_);
    handed_over_.store(true);
  }

  /// False if the call was cancelled for being late.
  bool take_back() { return handed_over_.load() && commons_.deadlines.stop(context_); }

  /// gRPC orders its callbacks, but ThreadSanitizer can't see into it, and needs this.
  std::atomic<bool> handed_over_ = false;
  CallCommons& commons_;
  InferenceService& service_;
  grpc::GenericCallbackServerContext& context_;
  const GrpcMethod* method_;
  Caller caller_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer response_;
  std::size_t held_ = 0;
};

/// A call that comes while the server starts. Its request is not read.
class EarlyCall : public grpc::ServerGenericBidiReactor {
 public:
  explicit EarlyCall(const GrpcMethod* method) {
    if (method == nullptr || method->while_starting == nullptr) {
      Finish({grpc::StatusCode::UNAVAILABLE, kStillStarting});
      return;
    }
    const grpc::Slice answer(method->while_starting());
    response_ = grpc::ByteBuffer(&answer, 1);
    StartWriteAndFinish(&response_, {}, grpc::Status::OK);
  }

  void OnDone() override { delete this; }

 private:
  grpc::ByteBuffer response_;
};

std::shared_ptr<grpc::ServerCredentials> credentials_for(const Listening& place) {
  if (!place.tls) {
    return grpc::InsecureServerCredentials();
  }
  grpc::SslServerCredentialsOptions options;
  options.pem_key_cert_pairs.push_back({place.tls->key, place.tls->certificates});
  return grpc::SslServerCredentials(options);
}

}  // namespace

class GrpcServer::Listener : public grpc::CallbackGenericService {
 public:
  Listener(const Listening& place, const RequestLimits& limits, Workers& workers)
      : commons_{workers, CallDeadlines(limits.timeout)} {
    grpc::ServerBuilder builder;
    builder.AddListeningPort(Listening{place.ip()}.at(place.port), credentials_for(place), &port_);
    builder.RegisterCallbackGenericService(this);
    builder.SetMaxReceiveMessageSize(static_cast<int>(limits.body_bytes()));
    // For messages that are still arriving.
    constexpr std::size_t kForConnections = 64 << 20;
    builder.SetResourceQuota(
        grpc::ResourceQuota().Resize(limits.bytes_of_all_bodies() + kForConnections));
    // A small message could unpack to gigabytes.
    for (const auto algorithm : {GRPC_COMPRESS_DEFLATE, GRPC_COMPRESS_GZIP}) {
      builder.SetCompressionAlgorithmSupportStatus(algorithm, false);
    }
    // With SO_REUSEPORT, a second server on the port would silently take half of the clients.
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_MAX_CONNECTION_IDLE_MS,
                               static_cast<int>(limits.idle_timeout * 1000));
    server_ = builder.BuildAndStart();
    if (!server_ || port_ == 0) {
      throw InputError(fmt::format("cannot listen for gRPC on the IP address {}, port {}",
                                   printable(place.host), place.port));
    }
  }

  ~Listener() override { server_->Shutdown(); }

  grpc::ServerGenericBidiReactor* CreateReactor(
      grpc::GenericCallbackServerContext* context) override {
    if (InferenceService* service = commons_.service) {
      return new UnaryCall(commons_, *service, *context);
    }
    return new EarlyCall(find_grpc_method(context->method()));
  }

  [[nodiscard]] int port() const { return port_; }
  void serve(InferenceService& service) { commons_.service = &service; }

 private:
  CallCommons commons_;
  int port_ = 0;
  std::unique_ptr<grpc::Server> server_;
};

GrpcServer::GrpcServer(const Listening& place, const RequestLimits& limits, Workers& workers)
    : listener_(std::make_unique<Listener>(place, limits, workers)) {}

GrpcServer::~GrpcServer() = default;

int GrpcServer::port() const { return listener_->port(); }

void GrpcServer::serve(InferenceService& service) { listener_->serve(service); }

}  // namespace r2b2
