#pragma once

#include "r2b2/image.hpp"

// The thresholds behind every choice that depends on the size of an image. Stored kits and server
// state were made under them, so they can't move without a new format.
namespace r2b2 {

/// Past this many pixels a side, an image is shrunk before the defender matches it to a track.
inline constexpr int kLargeSide = 64;
/// A witness and a stand-in first shrink an image to at most this side.
inline constexpr int kLargestClassifiedSide = 56;
/// Values of input whose activations still fit a processor's cache, in a typical network.
inline constexpr int kValuesInCache = 1 << 18;

/// Whether images are no larger than a gray thumbnail. Those get narrow networks and a dense VAE.
inline bool is_tiny(Shape shape) { return shape.size() <= 32 * 32; }

/// Images with many pixels get a thin purifier, and small batches in training.
inline bool has_many_pixels(Shape shape) {
  return shape.height * shape.width > kLargeSide * kLargeSide;
}

/// For images with many values, a track keeps only a thumbnail, and a kit is fitted and tested on
/// fewer images.
inline bool has_many_values(Shape shape) { return shape.size() > 3 * kLargeSide * kLargeSide; }

}  // namespace r2b2
