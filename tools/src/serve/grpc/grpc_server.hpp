#pragma once

#include <memory>

#include "serve/core/inference_service.hpp"
#include "serve/core/listening.hpp"
#include "serve/core/workers.hpp"

namespace r2b2 {

/// The service over gRPC. Only a build with R2B2_WITH_GRPC has it.
class GrpcServer {
 public:
  /// Until `serve`, it is live but not ready. Throws InputError if it can't listen there.
  GrpcServer(const Listening& place, const RequestLimits& limits, Workers& workers);
  GrpcServer(const GrpcServer&) = delete;
  GrpcServer& operator=(const GrpcServer&) = delete;
  /// Takes no new request, and returns once those under way are answered.
  ~GrpcServer();

  [[nodiscard]] int port() const;
  /// The service must outlive this.
  void serve(InferenceService& service);

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace r2b2
