#include "state/thumbnail.hpp"

#include <algorithm>
#include <cmath>

#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"

namespace r2b2 {
namespace {

int blocks_in(int length, int side) { return (length + side - 1) / side; }

Shape in_blocks(Shape shape, int side) {
  return {3 * shape.channels, blocks_in(shape.height, side), blocks_in(shape.width, side)};
}

/// 1 for an image that is kept whole.
int block_side(Shape shape) {
  /// With the scores of 1,000 classes, a track then stays under 16 kB.
  constexpr int kLargestThumbnail = 7100;
  if (!has_many_values(shape)) {
    return 1;
  }
  int side = 2;
  while (in_blocks(shape, side).size() > kLargestThumbnail &&
         side < std::max(shape.height, shape.width)) {
    ++side;
  }
  return side;
}

}  // namespace

Shape thumbnail_shape(Shape shape) {
  const int side = block_side(shape);
  return side == 1 ? shape : in_blocks(shape, side);
}

Image thumbnail_of(const Image& image) {
  const int side = block_side(image.shape);
  if (side == 1) {
    return image;
  }
  const auto [channels, height, width] = image.shape;
  Image small(in_blocks(image.shape, side));
  const std::ptrdiff_t part = small.shape.size() / 3;
  // Each row of blocks is reduced down its columns first, because that loop vectorizes.
  std::vector<float> sums(width);
  std::vector<float> least(width);
  std::vector<float> greatest(width);
  float* block = small.pixels.data();
  for (int channel = 0; channel < channels; ++channel) {
    for (int top = 0; top < height; top += side) {
      const int rows = std::min(side, height - top);
      std::ranges::fill(sums, 0.0F);
      std::ranges::fill(least, 1.0F);
      std::ranges::fill(greatest, 0.0F);
      for (int row = top; row < top + rows; ++row) {
        const float* values = &image.pixels[(std::size_t{1} * channel * height + row) * width];
        for (int column = 0; column < width; ++column) {
          const float value = values[column];
          sums[column] += value;
          least[column] = std::min(least[column], value);
          greatest[column] = std::max(greatest[column], value);
        }
      }
      for (int left = 0; left < width; left += side, ++block) {
        const int columns = std::min(side, width - left);
        float sum = 0;
        float low = 1;
        float high = 0;
        for (int column = left; column < left + columns; ++column) {
          sum += sums[column];
          low = std::min(low, least[column]);
          high = std::max(high, greatest[column]);
        }
        block[0] = sum / static_cast<float>(rows * columns);
        block[part] = low;
        block[2 * part] = high;
      }
    }
  }
  return small;
}

StoredImage stored_image(const Image& image) {
  return std::make_shared<const std::vector<std::uint8_t>>(to_bytes(image));
}

int steps_across_a_ball(double epsilon) {
  // Rounding both may add one step.
  return static_cast<int>(std::floor(2 * epsilon * 255 + 1e-4)) + 1;
}

Image picture_in(Shape shape, std::span<const std::uint8_t> thumbnail) {
  Shape means = thumbnail_shape(shape);
  means.channels = shape.channels;
  return from_bytes(means, thumbnail.first(means.size()));
}

Image restored_beside(const Image& near, std::span<const std::uint8_t> thumbnail) {
  Image kept = from_bytes(thumbnail_shape(near.shape), thumbnail);
  if (kept.shape == near.shape) {
    return kept;
  }
  Image of_means = difference(kept, thumbnail_of(near));
  of_means.shape.channels = near.shape.channels;
  of_means.pixels.resize(of_means.shape.size());
  return add_scaled(near, 1, resized(of_means, near.shape.height, near.shape.width));
}

}  // namespace r2b2
