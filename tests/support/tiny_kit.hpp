#pragma once

#include <cmath>

#include "models/kit/kit_file.hpp"
#include "r2b2/random.hpp"

namespace r2b2 {

/// Gives each convolution random weights.
inline NetworkWeights with_random_weights(NetworkWeights network, Shape shape, double last_scale) {
  Rng rng(network.layers.size());
  const std::vector<Shape> shapes = network.shapes(shape);
  for (GraphNode& layer : network.layers) {
    const int window = layer.window.size[0] * layer.window.size[1] * shapes[layer.input].channels;
    const double scale = (&layer == &network.layers.back() ? last_scale : 1) / std::sqrt(window);
    for (int i = 0; i < layer.channels * window; ++i) {
      layer.weights.push_back(static_cast<float>(scale * rng.normal()));
    }
    for (int i = 0; i < layer.channels; ++i) {
      layer.biases.push_back(static_cast<float>(scale * rng.normal()));
    }
  }
  return network;
}

/// Untrained, with a layer of every kind. tests/fixtures/format-2/kit is that for 3x9x7 and 3
/// classes, so these numbers must stay.
inline KitWeights tiny_kit(Shape shape, int classes) {
  using Kind = GraphNode::Kind;
  const NetworkWeights purifier{
      2,
      {{.channels = 3, .window = SlidingWindow::square(3, 1, 1), .relu = true},
       {.input = 1, .channels = 12, .window = SlidingWindow::square(3, 2, 1), .relu = true},
       {.input = 2, .channels = 12},
       {.kind = Kind::kSum, .input = 3, .other = 2},
       {.kind = Kind::kUpsampledSum, .input = 4, .other = 1},
       {.input = 5, .channels = shape.channels, .window = SlidingWindow::square(3, 1, 1)}}};
  const NetworkWeights witness{
      4,
      {{.channels = 20, .window = SlidingWindow::square(2, 2), .relu = true},
       {.kind = Kind::kMean, .input = 1},
       {.input = 2, .channels = classes}}};
  return {.shape = shape,
          .epsilon = 0.05,
          .purifier = with_random_weights(purifier, shape, 0.03),
          .witness = with_random_weights(witness, shape, 3),
          .witness_weight = 0.5,
          .clean_level = 0.02,
          .match_radius = 0.7};
}

}  // namespace r2b2
