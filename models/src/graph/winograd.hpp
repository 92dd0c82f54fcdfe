#pragma once

#include <hwy/aligned_allocator.h>

#include "graph/layer.hpp"

namespace r2b2 {

/// A 3 x 3 convolution by Winograd's F(2 x 2, 3 x 3) (Lavin and Gray 2016): a tile of 2 x 2 outputs
/// takes 16 products for each pair of channels, and not 36. Each output still depends on its own
/// window alone, and tiles lie on a fixed grid, so that it is the same in any region.
struct WinogradConvolution {
  /// Channels in a block, which is as many as the widest vector holds.
  static constexpr int kBlock = 16;
  /// The places in a transformed tile.
  static constexpr int kPlaces = 16;

  static bool suits(const FeatureMap& from, const FeatureMap& to, const SlidingWindow& window);

  WinogradConvolution(const FeatureMap& from, const FeatureMap& to, const ConvolutionSpec& spec);

  /// The weights of the output channels from `channel` to the end of its block: a row of `kBlock`
  /// for each input channel.
  [[nodiscard]] float* rows(int place, int channel) const {
    const std::size_t panel = std::size_t{kPlaces} * (channel / kBlock) + place;
    return &weights[panel * input.shape.channels * kBlock + channel % kBlock];
  }

  FeatureMap input;
  FeatureMap output;
  std::array<int, 2> padding;
  bool relu;
  std::vector<float> biases;
  hwy::AlignedFreeUniquePtr<float[]> weights;
};

std::unique_ptr<Layer> winograd_layer(const FeatureMap& input, const FeatureMap& output,
                                      const ConvolutionSpec& spec);

}  // namespace r2b2
