#pragma once

#include "graph/frame.hpp"

namespace r2b2 {

/// A depthwise convolution's numbers, in the order in which its kernels read them.
struct PackedDepthwise {
  /// Where the window of an output pixel begins in the frame.
  [[nodiscard]] std::ptrdiff_t window_at(int row, int column) const {
    return input.at(row * window.stride[0] - window.padding[0],
                    column * window.stride[1] - window.padding[1]);
  }

  FeatureMap input;
  FeatureMap output;
  SlidingWindow window;
  float floor;
  float ceiling;
  /// How far each pixel of a window lies from its first.
  std::vector<std::ptrdiff_t> taps;
  /// The bias of each channel, and then a row of weights for each tap.
  Frame values;
};

}  // namespace r2b2
