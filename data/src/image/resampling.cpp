#include "image/resampling.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <opencv2/core.hpp>
#include <vector>

#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"

namespace r2b2 {
namespace {

double sinc(double x) {
  return x == 0 ? 1 : std::sin(std::numbers::pi * x) / (std::numbers::pi * x);
}

struct ScalingFilter {
  double radius;
  /// At a distance of up to the radius.
  double (*weight)(double);
};

ScalingFilter scaling_filter(DatasetOptions::Interpolation kind) {
  using enum DatasetOptions::Interpolation;
  switch (kind) {
    case kLanczos:
      return {3, [](double x) { return sinc(x) * sinc(x / 3); }};
    case kBilinear:
      return {1, [](double x) { return 1 - x; }};
    case kBicubic:  // Keys' kernel with a = -0.5.
      return {2, [](double x) {
                return x < 1 ? (1.5 * x - 2.5) * x * x + 1 : ((2.5 - 0.5 * x) * x - 4) * x + 2;
              }};
    case kHamming:
      return {1, [](double x) { return sinc(x) * (0.54 + 0.46 * std::cos(std::numbers::pi * x)); }};
    default:
      return {0.5, [](double /*x*/) { return 1.0; }};
  }
}

/// The pixels along one axis that make one pixel of the result.
struct Taps {
  int first;
  std::vector<float> weights;
};

std::vector<Taps> taps_for(int size, AxisWindow window, DatasetOptions::Interpolation kind) {
  const ScalingFilter filter = scaling_filter(kind);
  const double step = size / window.scaled;
  const double stretch = std::max(step, 1.0);
  const double reach = filter.radius * stretch;
  std::vector<Taps> all;
  for (int i = 0; i < window.kept; ++i) {
    const double center = (window.margin + i + 0.5) * step;
    if (kind == DatasetOptions::Interpolation::kNearest) {
      all.push_back({std::min(static_cast<int>(center), size - 1), {1}});
      continue;
    }
    Taps taps{std::max(static_cast<int>(std::lround(center - reach)), 0), {}};
    const int end = std::min(static_cast<int>(std::lround(center + reach)), size);
    for (int at = taps.first; at < end; ++at) {
      taps.weights.push_back(
          static_cast<float>(filter.weight(std::abs(at + 0.5 - center) / stretch)));
    }
    const float sum = std::accumulate(taps.weights.begin(), taps.weights.end(), 0.0F);
    for (float& weight : taps.weights) {
      weight /= sum;
    }
    all.push_back(std::move(taps));
  }
  return all;
}

Image transposed(const Image& image) {
  const auto [channels, height, width] = image.shape;
  Image result({channels, width, height});
  for (std::size_t start = 0; start < image.pixels.size();
       start += std::size_t{1} * height * width) {
    cv::transpose(cv::Mat(height, width, CV_32F, const_cast<float*>(&image.pixels[start])),
                  cv::Mat(width, height, CV_32F, &result.pixels[start]));
  }
  return result;
}

/// Resamples vertically. Each row of the result is a weighted sum of whole rows, which vectorizes
/// well.
Image filtered_down(const Image& image, const std::vector<Taps>& taps) {
  const auto [channels, height, width] = image.shape;
  require_sane_size(std::ssize(taps), width, "the image, as it is scaled,");
  Image result({channels, static_cast<int>(taps.size()), width});
  float* sums = result.pixels.data();
  for (int channel = 0; channel < channels; ++channel) {
    for (const auto& [first, weights] : taps) {
      const float* row = image.pixels.data() + (std::ptrdiff_t{channel} * height + first) * width;
      for (const float weight : weights) {
        std::transform(sums, sums + width, row, sums,
                       [weight](float sum, float pixel) { return sum + weight * pixel; });
        row += width;
      }
      sums += width;
    }
  }
  return result;
}

/// `filtered_down` for the transposed picture. It converts only a strip of rows to floats at a
/// time.
Image filtered_across(const BytePicture& picture, const std::vector<Taps>& taps) {
  constexpr int kRows = 16;
  const auto [channels, height, width] = picture.shape;
  require_sane_size(std::ssize(taps), height, "the image, as it is scaled,");
  Image result({channels, static_cast<int>(taps.size()), height});
  const int left = taps.front().first;
  const int right = taps.back().first + static_cast<int>(taps.back().weights.size());
  std::array<float, 256> values{};
  std::ranges::generate(values, [next = 0.0F]() mutable { return next++ / 255; });
  std::vector<std::array<float, kRows>> strip(right - left);
  for (int top = 0; top < height; top += kRows) {
    const int rows = std::min(kRows, height - top);
    for (int channel = 0; channel < channels; ++channel) {
      const std::uint8_t* corner =
          picture.samples.get() + picture.origin + top * picture.row_step + channel;
      for (int column = left; column < right; ++column) {
        for (int row = 0; row < rows; ++row) {
          strip[column - left][row] =
              values[corner[column * picture.column_step + row * picture.row_step]];
        }
      }
      for (int i = 0; i < std::ssize(taps); ++i) {
        std::array<float, kRows> sums{};
        const auto* column = &strip[taps[i].first - left];
        for (const float weight : taps[i].weights) {
          std::ranges::transform(sums, *column++, sums.begin(),
                                 [weight](float sum, float pixel) { return sum + weight * pixel; });
        }
        std::copy_n(sums.begin(), rows, &result.at(channel, i, top));
      }
    }
  }
  return result;
}

/// Does the vertical pass. `first` is the transposed result of the horizontal pass.
Image with_second_pass(Image first, AxisWindow rows, DatasetOptions::Interpolation filter,
                       bool eight_bits) {
  const auto rounded = [&](Image image) {
    if (eight_bits) {
      image = clamp_to_unit(std::move(image));
      for (float& value : image.pixels) {
        // NOLINTNEXTLINE(bugprone-incorrect-roundings): halves go up, as in Pillow.
        value = static_cast<float>(static_cast<int>(value * 255 + 0.5F)) / 255;
      }
    }
    return image;
  };
  const Image narrow = transposed(rounded(std::move(first)));
  return clamp_to_unit(rounded(filtered_down(narrow, taps_for(narrow.shape.height, rows, filter))));
}

}  // namespace

Image resampled(const Image& image, AxisWindow rows, AxisWindow columns,
                DatasetOptions::Interpolation filter, bool eight_bits) {
  return with_second_pass(
      filtered_down(transposed(image), taps_for(image.shape.width, columns, filter)), rows, filter,
      eight_bits);
}

Image resampled(const BytePicture& picture, AxisWindow rows, AxisWindow columns,
                DatasetOptions::Interpolation filter, bool eight_bits) {
  return with_second_pass(filtered_across(picture, taps_for(picture.shape.width, columns, filter)),
                          rows, filter, eight_bits);
}

}  // namespace r2b2
