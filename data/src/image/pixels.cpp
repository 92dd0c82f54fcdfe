#include "data/image/pixels.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <opencv2/imgproc.hpp>

#include "image/planes.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

Image from_bytes(Shape shape, std::span<const std::uint8_t> bytes) {
  Image image(shape);
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    image.pixels[i] = static_cast<float>(bytes[i]) / 255;
  }
  return image;
}

std::vector<std::uint8_t> to_bytes(const Image& image) {
  std::vector<std::uint8_t> bytes(image.pixels.size());
  if (!bytes.empty()) {
    cv::Mat(image.pixels).convertTo(cv::Mat(bytes), CV_8U, 255);
  }
  return bytes;
}

Image clamp_to_unit(Image image) {
  for (float& value : image.pixels) {
    value = std::min(std::max(value, 0.0F), 1.0F);
  }
  return image;
}

bool is_in_unit_range(const Image& image) {
  // The loop has no early exit, so that the compiler can vectorize it.
  unsigned outside = 0;
  for (const float value : image.pixels) {
    outside |= static_cast<unsigned>(!(value >= 0)) | static_cast<unsigned>(value > 1);
  }
  return outside == 0;
}

void require_unit_range(Image& image, std::string_view source) {
  constexpr float kRounding = 1e-4F;
  if (is_in_unit_range(image)) {
    return;
  }
  for (float& value : image.pixels) {
    if (std::isnan(value)) {
      throw InputError(fmt::format("{} holds NaN", source));
    }
    if (value < -kRounding || value > 1 + kRounding) {
      throw InputError(fmt::format(
          "{} holds the value {}, but pixels run from 0 to 1. {}", source, value,
          value > 0 ? "Divide by 255, or use 8-bit integers." : "Leave normalization out."));
    }
    value = std::clamp(value, 0.0F, 1.0F);
  }
}

Image add_scaled(Image base, double scale, const Image& step) {
  for (std::size_t i = 0; i < base.pixels.size(); ++i) {
    base.pixels[i] += static_cast<float>(scale) * step.pixels[i];
  }
  return base;
}

Image difference(const Image& a, const Image& b) { return add_scaled(a, -1, b); }

double l1_distance(const Image& a, const Image& b) {
  return cv::norm(a.pixels, b.pixels, cv::NORM_L1);
}

double rms_distance(const Image& a, const Image& b) {
  return l2_distance(a, b) / std::sqrt(a.shape.size());
}

Image shifted(const Image& image, int rows, int columns) {
  const auto [channels, height, width] = image.shape;
  Image result(image.shape);
  for (int channel = 0; channel < channels; ++channel) {
    for (int row = 0; row < height; ++row) {
      for (int column = 0; column < width; ++column) {
        result.at(channel, row, column) = image.at(channel, std::clamp(row - rows, 0, height - 1),
                                                   std::clamp(column - columns, 0, width - 1));
      }
    }
  }
  return result;
}

Image mirrored(const Image& image) {
  return map_planes(image, image.shape,
                    [](const cv::Mat& input, cv::Mat& output) { cv::flip(input, output, 1); });
}

Image box_blurred(const Image& image, int radius) {
  const cv::Size window(2 * radius + 1, 2 * radius + 1);
  return map_planes(image, image.shape, [&](const cv::Mat& input, cv::Mat& output) {
    cv::blur(input, output, window);
  });
}

Image resized(const Image& image, int height, int width) {
  const bool shrinks = height <= image.shape.height && width <= image.shape.width;
  return map_planes(
      image, {image.shape.channels, height, width}, [&](const cv::Mat& input, cv::Mat& output) {
        cv::resize(input, output, output.size(), 0, 0, shrinks ? cv::INTER_AREA : cv::INTER_LINEAR);
      });
}

}  // namespace r2b2
