#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "models/protocol/tensor.hpp"

// What a transport and the service say to each other.
namespace r2b2 {

/// Who sends a request.
struct Caller {
  /// "Bearer TOKEN", or empty.
  std::string authorization;
  /// The IP address of the connection.
  std::string address;
  /// X-Forwarded-For and X-Request-Id, which anyone can write.
  std::string forwarded_for;
  std::string request_id;
  /// When the whole request was there.
  std::chrono::steady_clock::time_point arrived = std::chrono::steady_clock::now();
};

struct RequestedOutput {
  std::string name;
  /// Triton's classification extension: in place of the values, this many of the best as text.
  std::optional<std::int64_t> classification;
  /// Triton's extension for shared memory, which is refused.
  bool in_shared_memory = false;
};

struct InferRequest {
  std::optional<std::string> id;
  std::vector<Tensor> inputs;
  /// None stands for all.
  std::vector<RequestedOutput> outputs;
};

struct InferResponse {
  std::string model_name;
  std::string model_version;
  std::optional<std::string> id;
  /// In the order in which they were requested.
  std::vector<Tensor> outputs;
};

struct PictureResponse {
  int label;
  std::vector<float> probabilities;
  /// Set only if the service reveals it.
  std::optional<bool> suspicious;
};

struct ServerMetadata {
  std::string name;
  std::string version;
  std::vector<std::string> extensions;
};

struct ModelMetadata {
  std::string name;
  std::string version;
  std::string platform;
  std::vector<TensorMetadata> inputs;
  std::vector<TensorMetadata> outputs;
};

/// What Triton's clients read of its model configuration.
struct ModelConfig {
  enum class Format { kNone, kNhwc, kNchw };

  std::string name;
  std::string platform;
  /// Above 0, the shapes here leave the batch's axis out.
  int max_batch_size;
  TensorMetadata input;
  Format format;
  std::vector<TensorMetadata> outputs;
};

/// The configuration's name for a datatype, such as TYPE_FP32.
inline std::string config_type_of(const TensorMetadata& tensor) {
  return "TYPE_" + (tensor.datatype == "BYTES" ? "STRING" : tensor.datatype);
}

/// Triton's statistics, since the server started.
struct ModelStatistics {
  struct Total {
    std::uint64_t count = 0;
    std::uint64_t nanoseconds = 0;
  };

  std::string name;
  std::string version;
  /// Milliseconds since 1970.
  std::uint64_t last_inference = 0;
  std::uint64_t images = 0;
  /// Of requests, from their arrival.
  Total success;
  Total fail;
  /// The two parts of `success`.
  Total queue;
  Total compute;
};

inline constexpr const char* kStillStarting = "the server is starting";

/// Why a request gets no answer. The message is fit for the client.
class ServiceError : public std::runtime_error {
 public:
  /// Each has the number of its HTTP status, by which the metrics count it on any transport.
  enum class Code {
    kInvalidRequest = 400,
    kUnauthenticated = 401,
    /// By a defense.
    kRejected = 403,
    kNotFound = 404,
    kTooSlow = 408,
    kTooLarge = 413,
    kUnsupportedFormat = 415,
    kBusy = 429,
    kModelFailed = 500,
    kUpstreamWrong = 502,
    kNotReady = 503,
    kUpstreamSlow = 504,
  };

  ServiceError(Code code, const std::string& message, std::vector<std::size_t> rejected = {})
      : std::runtime_error(message), code_(code), rejected_(std::move(rejected)) {}

  [[nodiscard]] Code code() const { return code_; }
  /// For `kRejected`, the positions of those images in the batch.
  [[nodiscard]] const std::vector<std::size_t>& rejected() const { return rejected_; }

 private:
  Code code_;
  std::vector<std::size_t> rejected_;
};

}  // namespace r2b2
