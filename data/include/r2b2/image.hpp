#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace r2b2 {

struct Shape {
  int channels = 0;
  int height = 0;
  int width = 0;

  [[nodiscard]] int size() const { return channels * height * width; }
  bool operator==(const Shape&) const = default;
};

/// "3x32x32".
std::string to_string(const Shape& shape);

/// Pixels in [0, 1], channel by channel and row by row (CHW). Color is RGB.
struct Image {
  Shape shape;
  std::vector<float> pixels;

  Image() = default;
  explicit Image(Shape size, float value = 0) : shape(size), pixels(size.size(), value) {}
  /// Throws InputError unless there are `size.size()` values.
  Image(Shape size, std::vector<float> values);

  float& at(int channel, int row, int column) { return pixels[index(channel, row, column)]; }
  [[nodiscard]] float at(int channel, int row, int column) const {
    return pixels[index(channel, row, column)];
  }
  bool operator==(const Image&) const = default;

 private:
  [[nodiscard]] std::size_t index(int channel, int row, int column) const {
    return (static_cast<std::size_t>(channel) * shape.height + row) * shape.width + column;
  }
};

double linf_distance(const Image& a, const Image& b);
double l2_distance(const Image& a, const Image& b);

/// The point nearest to `image` that is in [0, 1] and within `epsilon` of `center` in each pixel.
Image clip_around(Image image, const Image& center, double epsilon);

}  // namespace r2b2
