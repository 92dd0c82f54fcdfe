#pragma once

#include <hwy/aligned_allocator.h>

#include "graph/layer.hpp"

namespace r2b2 {

/// A convolution's weights in the order in which its kernel reads them.
struct PackedConvolution {
  /// Output channels in a block, which is as many as the widest vector holds.
  static constexpr int kBlock = 16;
  static constexpr int kLongRun = 8;
  /// For the three channels of an image.
  static constexpr int kShortRun = 3;

  PackedConvolution(const FeatureMap& from, const FeatureMap& to, const ConvolutionSpec& spec);

  /// The values in a window.
  [[nodiscard]] std::size_t taps() const { return runs.size() * run; }

  /// The biases of the output channels from `channel` to the end of its block. A row of `kBlock`
  /// weights follows for each tap.
  [[nodiscard]] float* rows(int channel) const {
    return &values[(channel / kBlock) * (taps() + 1) * kBlock + channel % kBlock];
  }

  FeatureMap input;
  FeatureMap output;
  SlidingWindow window;
  bool relu;
  float ceiling;
  /// A window is read in runs of this many neighboring values: `kLongRun`, `kShortRun` or 1.
  int run;
  /// How far each run begins from the one before.
  std::vector<std::ptrdiff_t> runs;
  hwy::AlignedFreeUniquePtr<float[]> values;
};

}  // namespace r2b2
