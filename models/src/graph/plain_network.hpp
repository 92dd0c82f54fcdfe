#pragma once

#include "graph/network.hpp"
#include "models/adapter/tensor_model.hpp"

namespace r2b2 {

/// A graph from one image to its last node's result, both with channels first. The graph's input is
/// `gain * (image - center)`. Safe across threads.
class PlainNetwork {
 public:
  /// Throws InputError as Network does.
  PlainNetwork(Graph graph, Shape input, float gain = 1, float center = 0);

  [[nodiscard]] Shape output_shape() const { return output_; }

  /// From one or more images, to [images, values of the result].
  [[nodiscard]] Array run(std::span<const float> images) const;
  /// `run` for one image, with its backward pass. The result must not outlive the network.
  [[nodiscard]] TracedPass trace(std::span<const float> image) const;

 private:
  Shape input_;
  Shape output_;
  float gain_;
  float center_;
  Network network_;
};

/// Writes `gain * (planes - offset)` with channels last.
void to_channels_last(const float* planes, Shape shape, float offset, float gain, float* pixels);
/// Writes `gain * pixels` with channels first.
void to_channels_first(const float* pixels, Shape shape, float gain, float* planes);

}  // namespace r2b2
