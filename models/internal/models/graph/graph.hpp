#pragma once

#include <array>
#include <limits>
#include <optional>
#include <vector>

#include "r2b2/image.hpp"

// A convolutional network as plain numbers. ONNX files, TorchScript and kits are imported into it,
// and R2-B2's own layers run it.
namespace r2b2 {

/// Each pair is for rows, then columns.
struct SlidingWindow {
  std::array<int, 2> size = {1, 1};
  std::array<int, 2> stride = {1, 1};
  std::array<int, 2> padding = {0, 0};

  static SlidingWindow square(int side, int step = 1, int margin = 0) {
    return {{side, side}, {step, step}, {margin, margin}};
  }
};

struct GraphNode {
  /// Kit files store the first four by their numbers.
  enum class Kind {
    kConvolution,
    /// `input + other`.
    kSum,
    /// `other`, plus `input` with each four channels spread over 2 x 2 pixels, cut to that size.
    kUpsampledSum,
    /// The mean of each channel, as one pixel.
    kMean,
    kMaxPool,
    /// `weights * input + biases`. Both are in channels-last order, and repeat to fill the input.
    kAffine,
    /// Moves values about, as a slice or a pixel shuffle does.
    kRearranging
  };

  Kind kind = Kind::kConvolution;
  /// Values are numbered: first the graph's inputs, and then the result of each node.
  int input = 0;
  int other = 0;
  /// Of a convolution's output.
  int channels = 0;
  SlidingWindow window;
  /// Follows a convolution or a sum.
  bool relu = false;
  /// A convolution's results are cut off here, as by ReLU6.
  float ceiling = std::numeric_limits<float>::infinity();
  /// A convolution makes each channel from the input's channel of the same number alone.
  bool depthwise = false;
  /// For a convolution, the weights are ordered by output channel, row, column and input channel.
  std::vector<float> weights;
  std::vector<float> biases;
  /// The output's shape, where the other fields don't determine it: for a rearranging, or a pool
  /// that rounds up.
  std::optional<Shape> shape;
  /// For each value that a rearranging writes, the position of its input value counted from 1, or 0
  /// to write a zero. Input and output are both in channels-last order.
  std::vector<int> sources;
};

using Graph = std::vector<GraphNode>;

/// The shapes of the inputs, and then of each node's result. Throws InputError if they don't fit.
std::vector<Shape> shapes_of(const Graph& graph, std::vector<Shape> inputs);

}  // namespace r2b2
