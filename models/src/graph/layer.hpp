#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <memory>
#include <vector>

#include "models/graph/graph.hpp"

// The layers of a convolutional network, each able to compute only a part of its output.
namespace r2b2 {

/// A rectangle of pixels. `bottom` and `right` lie just outside it.
struct Region {
  int top = 0;
  int left = 0;
  int bottom = 0;
  int right = 0;

  static Region all_of(Shape shape) { return {0, 0, shape.height, shape.width}; }

  [[nodiscard]] bool empty() const { return bottom <= top || right <= left; }
  [[nodiscard]] int area() const { return empty() ? 0 : (bottom - top) * (right - left); }

  /// The smallest region that holds both.
  Region operator|(const Region& other) const {
    if (empty() || other.empty()) {
      return empty() ? other : *this;
    }
    return {std::min(top, other.top), std::min(left, other.left), std::max(bottom, other.bottom),
            std::max(right, other.right)};
  }

  Region operator&(const Region& other) const {
    return {std::max(top, other.top), std::max(left, other.left), std::min(bottom, other.bottom),
            std::min(right, other.right)};
  }
};

/// Where one image's activations lie in a frame, which is an array that holds those of all layers.
/// Channels come last. Around the pixels runs a border of zeros, for convolutions to read.
struct FeatureMap {
  Shape shape;
  int border = 0;
  std::ptrdiff_t start = 0;

  [[nodiscard]] std::ptrdiff_t row_step() const {
    return std::ptrdiff_t{shape.width + 2 * border} * shape.channels;
  }
  /// The same map in an array of its own, with no border.
  [[nodiscard]] FeatureMap bare() const { return {shape}; }
  [[nodiscard]] std::ptrdiff_t size() const { return row_step() * (shape.height + 2 * border); }
  /// The position in the frame of a pixel's first channel.
  [[nodiscard]] std::ptrdiff_t at(int row, int column) const {
    return start + (row + border) * row_step() + std::ptrdiff_t{column + border} * shape.channels;
  }
};

/// The pixels of an output whose windows overlap `changed`.
Region reach_of(const SlidingWindow& window, Region changed, Shape output);

/// A layer that can compute any region of its output. A pixel's value is the same, bit for bit,
/// whichever region it is computed in.
class Layer {
 public:
  virtual ~Layer() = default;

  /// The part of the output that depends on `changed`, a part of the inputs that isn't empty.
  [[nodiscard]] virtual Region reach(Region changed) const = 0;
  virtual void compute(float* frame, Region region) const = 0;
};

class DifferentiableLayer : public Layer {
 public:
  /// One step of a backward pass. `frame` holds an image's activations, and `slopes`, in the same
  /// layout, a loss's gradient with respect to them. Propagates the output's gradient, and adds it
  /// to the inputs' gradients.
  virtual void pull_back(const float* frame, float* slopes) const = 0;
};

struct ConvolutionSpec {
  SlidingWindow window;
  /// By output channel, row, column and input channel.
  const float* weights;
  const float* biases;
  bool relu = false;
  float ceiling = std::numeric_limits<float>::infinity();
};

/// The input's border must be as wide as the padding. The weights are copied.
std::unique_ptr<Layer> convolution_layer(const FeatureMap& input, const FeatureMap& output,
                                         const ConvolutionSpec& spec);

/// The feature maps of a node's two inputs and of its result.
struct LayerMaps {
  FeatureMap input;
  FeatureMap other;
  FeatureMap output;
};

/// Throws InputError if a convolution's weights don't suit its input.
std::unique_ptr<DifferentiableLayer> make_layer(GraphNode node, const LayerMaps& maps);
/// The kinds that have files of their own.
std::unique_ptr<DifferentiableLayer> differentiable_convolution(GraphNode node,
                                                                const LayerMaps& maps);
std::unique_ptr<DifferentiableLayer> depthwise_convolution(const GraphNode& node,
                                                           const LayerMaps& maps);
std::unique_ptr<DifferentiableLayer> upsampled_sum(const LayerMaps& maps);

}  // namespace r2b2
