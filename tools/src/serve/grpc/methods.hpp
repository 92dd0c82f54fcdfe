#pragma once

#include <string>
#include <string_view>

#include "serve/core/inference_service.hpp"

// The methods of inference.GRPCInferenceService and of gRPC's health service, from a request's
// bytes to its response's.
namespace r2b2 {

struct GrpcMethod {
  std::string_view name;
  bool needs_token;
  /// It takes long, and so runs on a worker.
  bool computes;
  /// Throws InputError or ServiceError.
  std::string (*call)(InferenceService& service, const Caller& caller, std::string_view request);
  /// Its response until there is a service. Null if it has none.
  std::string (*while_starting)() = nullptr;
};

/// By its path, such as "/inference.GRPCInferenceService/ModelInfer". Null if there is none.
const GrpcMethod* find_grpc_method(std::string_view path);

}  // namespace r2b2
