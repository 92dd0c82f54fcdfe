#include "models/kit/architectures.hpp"

#include <algorithm>

#include "data/image/sizes.hpp"

namespace r2b2 {
namespace {

/// Each method adds layers after the last value, and returns the number of the new last one.
class LayerList {
 public:
  explicit LayerList(float gain) : network_{gain} {}

  int convolve(int channels, int stride = 1) {
    return add({.channels = channels, .window = SlidingWindow::square(3, stride, 1), .relu = true});
  }
  int linear(int channels, int side = 1) {
    return add({.channels = channels, .window = SlidingWindow::square(side, 1, side / 2)});
  }
  int residual(int channels) {
    const int before = last();
    convolve(channels);
    return add({.kind = GraphNode::Kind::kSum, .other = before});
  }
  int upsample_onto(int fine, int channels) {
    linear(4 * channels);
    return add({.kind = GraphNode::Kind::kUpsampledSum, .other = fine});
  }
  /// Brings a large image to at most `side` pixels a side, patch by patch.
  void shrink(Shape shape, int side) {
    const int factor = std::min((std::max(shape.height, shape.width) + side - 1) / side,
                                std::min(shape.height, shape.width));
    if (factor > 1) {
      add({.channels = 16, .window = SlidingWindow::square(factor, factor), .relu = true});
    }
  }
  NetworkWeights classify(int classes) {
    add({.kind = GraphNode::Kind::kMean});
    linear(classes);
    return network_;
  }
  [[nodiscard]] const NetworkWeights& network() const { return network_; }

 private:
  [[nodiscard]] int last() const { return static_cast<int>(network_.layers.size()); }
  int add(GraphNode layer) {
    layer.input = last();
    network_.layers.push_back(std::move(layer));
    return last();
  }

  NetworkWeights network_;
};

}  // namespace

NetworkWeights purifier_layers(Shape shape) {
  // The purifier runs at full size for every query, so a large image gets a thinner network.
  const bool large = has_many_pixels(shape);
  const int width = large || is_tiny(shape) ? 16 : 32;
  const int thin = large ? 8 : 16;
  LayerList net(8);
  const int full = net.convolve(thin);
  net.convolve(width, 2);
  const int half = net.residual(width);
  net.convolve(2 * width, 2);
  net.residual(2 * width);
  net.residual(2 * width);
  net.upsample_onto(half, width);
  net.residual(width);
  net.upsample_onto(full, thin);
  net.convolve(thin);
  net.linear(shape.channels, 3);
  return net.network();
}

NetworkWeights witness_layers(Shape shape, int classes) {
  const bool narrow = is_tiny(shape);
  LayerList net(4);
  net.shrink(shape, kLargestClassifiedSide);
  net.convolve(narrow ? 32 : 48, 2);
  net.convolve(narrow ? 64 : 96, 2);
  net.convolve(narrow ? 64 : 96);
  net.convolve(narrow ? 96 : 160, 2);
  net.convolve(narrow ? 96 : 160);
  return net.classify(classes);
}

NetworkWeights stand_in_layers(Shape shape, int classes) {
  const int width = is_tiny(shape) ? 32 : 48;
  LayerList net(4);
  net.shrink(shape, kLargestClassifiedSide);
  net.convolve(16);
  net.convolve(32, 2);
  net.residual(32);
  net.convolve(64, 2);
  net.residual(64);
  net.convolve(2 * width, 2);
  net.convolve(2 * width);
  return net.classify(classes);
}

}  // namespace r2b2
