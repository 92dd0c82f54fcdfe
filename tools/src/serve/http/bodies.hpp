#pragma once

#include <string_view>

#include "serve/core/locks.hpp"
#include "serve/core/messages.hpp"
#include "serve/http/http_server.hpp"

// The service's messages as HTTP bodies: JSON, with Triton's extension for binary data.
namespace r2b2 {

/// Which of a response's tensors are to be binary data.
struct OutputEncoding {
  bool binary_by_default = false;
  /// For each output that the request names.
  std::vector<bool> binary;
};

struct HttpInferRequest {
  InferRequest request;
  OutputEncoding encoding;
};

/// The most memory that `read_infer_request` needs for this request.
std::size_t bytes_to_read(const HttpRequest& request);
/// Throws InputError for anything that is malformed.
HttpInferRequest read_infer_request(const HttpRequest& request);
/// From JSON such as {"track": 7, "forget": true}. Throws InputError if it is malformed.
LiftRequest read_lift_request(const HttpRequest& request);
/// The first file of a form, as `curl -F` sends it, or else the body itself.
std::string_view uploaded_file(const HttpRequest& request);

HttpResponse response_with(InferResponse answer, const OutputEncoding& encoding);
HttpResponse response_with(const PictureResponse& answer);
HttpResponse response_with(const ServerMetadata& server);
HttpResponse response_with(const ModelMetadata& model);
HttpResponse response_with(const ModelConfig& config);
HttpResponse response_with(const ModelStatistics& model);
/// Says that the server is "live" or "ready".
HttpResponse health_response(const std::string& state);
HttpResponse model_ready_response(const std::string& name);
HttpResponse error_response(int status, const std::string& message,
                            const std::vector<std::size_t>& rejected = {});

}  // namespace r2b2
