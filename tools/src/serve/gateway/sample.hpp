#pragma once

#include "models/runtimes/remote/endpoint.hpp"
#include "serve/core/signature.hpp"

namespace r2b2 {

/// What one query shows of an upstream, beyond its metadata.
struct UpstreamSample {
  /// A made-up image, as it was sent.
  Tensor input;
  EndpointAnswer answer;
  bool has_batch_axis;
  /// All the upstream's outputs, in its order.
  std::vector<ServedOutput> outputs;
  /// The position in `outputs` of the output that the classifier reads.
  std::size_t scores;
  int classes;

  [[nodiscard]] std::int64_t images_in(const Tensor& tensor) const {
    return has_batch_axis ? tensor.shape.at(0) : 1;
  }
  /// Its scores lie from 0 to 1, but don't sum to 1.
  [[nodiscard]] bool may_be_sigmoids() const;
  /// Throws EndpointError unless there is an answer for each image.
  [[nodiscard]] std::vector<Answer> answers_in(const EndpointAnswer& given,
                                               std::int64_t images) const;
};

/// Queries the upstream with a made-up image, which depends only on `variant`. It calls
/// `model.reroute`, so the caller must reroute the model afterward. Throws ModelError.
UpstreamSample take_sample(RemoteModel& model, int variant);

}  // namespace r2b2
