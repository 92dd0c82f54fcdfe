#include "data/image/corruptions.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <opencv2/imgproc.hpp>

#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"
#include "data/support/text.hpp"
#include "image/planes.hpp"

namespace r2b2 {
namespace {

/// Lengths are stated for a side of 32 or of 224 pixels, and grow with the image.
double length_scale(Shape shape) {
  return std::min(shape.height, shape.width) / (has_many_pixels(shape) ? 224.0 : 32.0);
}

Image with_gaussian_noise(const Image& original, double deviation, Rng& rng) {
  Image image = original;
  cv::Mat noise(1, image.shape.size(), CV_32F);
  cv::RNG(rng.bits()).fill(noise, cv::RNG::NORMAL, 0, deviation);
  cv::Mat pixels(noise.size(), CV_32F, image.pixels.data());
  pixels += noise;
  return image;
}

/// A white pixel collects so many photons on average.
Image with_shot_noise(const Image& original, double photons, Rng& rng) {
  Image image = original;
  for (float& value : image.pixels) {
    // Draws a Poisson count by inverting the cumulative distribution.
    const double mean = value * photons;
    int count = 0;
    double chance = std::exp(-mean);
    for (double left = rng.uniform() - chance; left > 0 && count < photons; left -= chance) {
      chance *= mean / ++count;
    }
    value = static_cast<float>(count / photons);
  }
  return image;
}

Image with_impulse_noise(const Image& original, double share, Rng& rng) {
  Image image = original;
  for (float& value : image.pixels) {
    value = rng.uniform() < share ? static_cast<float>(rng.below(2)) : value;
  }
  return image;
}

Image convolved(const Image& image, const cv::Mat& kernel) {
  return map_planes(image, image.shape, [&](const cv::Mat& input, cv::Mat& output) {
    cv::filter2D(input, output, -1, kernel / cv::sum(kernel)[0]);
  });
}

/// Blurs with a disk whose edge is softened by a Gaussian. Below a radius of one pixel, only the
/// Gaussian blurs.
Image defocused(const Image& image, double stated_radius, Rng& /*rng*/) {
  const double radius = stated_radius * length_scale(image.shape);
  const int reach = static_cast<int>(radius) + 1;
  cv::Mat_<float> disk(2 * reach + 1, 2 * reach + 1);
  for (int row = 0; row < disk.rows; ++row) {
    for (int column = 0; column < disk.cols; ++column) {
      disk(row, column) = std::hypot(row - reach, column - reach) <= radius ? 1 : 0;
    }
  }
  const double rim = radius < 1 ? radius + 0.1 : (radius < 4 ? 0.1 : 0.5);
  cv::GaussianBlur(disk, disk, {3, 3}, rim, rim, cv::BORDER_CONSTANT);
  return convolved(image, disk);
}

/// By a streak that fades as half a Gaussian, within 45 degrees of the horizontal.
Image motion_blurred(const Image& image, double stated_deviation, Rng& rng) {
  const double deviation = stated_deviation * length_scale(image.shape);
  const double angle = rng.uniform(-1, 1) * std::numbers::pi / 4;
  const int reach = static_cast<int>(std::ceil(3 * deviation));
  cv::Mat_<double> streak(2 * reach + 1, 2 * reach + 1, 0.0);
  for (int step = 0; step <= reach; ++step) {
    streak(reach + cvRound(step * std::sin(angle)), reach + cvRound(step * std::cos(angle))) +=
        std::exp(-step * step / (2 * deviation * deviation));
  }
  return convolved(image, streak);
}

/// The mean over enlargements from 1 to `most`.
Image zoom_blurred(const Image& image, double most, Rng& /*rng*/) {
  constexpr int kZooms = 10;
  const Shape shape = image.shape;
  const cv::Point2f center(static_cast<float>(shape.width - 1) / 2,
                           static_cast<float>(shape.height - 1) / 2);
  return map_planes(image, shape, [&](const cv::Mat& input, cv::Mat& output) {
    cv::Mat zoomed;
    output = input * 2;
    for (int i = 1; i <= kZooms; ++i) {
      cv::warpAffine(input, zoomed, cv::getRotationMatrix2D(center, 0, 1 + (most - 1) * i / kZooms),
                     input.size());
      output += zoomed;
    }
    output /= kZooms + 2;
  });
}

/// Raises the value of HSV, which is the brightest channel, and keeps hue and saturation.
Image brightened(const Image& original, double gain, Rng& /*rng*/) {
  Image image = original;
  const std::size_t plane = image.pixels.size() / image.shape.channels;
  for (std::size_t pixel = 0; pixel < plane; ++pixel) {
    float value = 0;
    for (std::size_t i = pixel; i < image.pixels.size(); i += plane) {
      value = std::max(value, image.pixels[i]);
    }
    const float raised = std::min(value + static_cast<float>(gain), 1.0F);
    for (std::size_t i = pixel; i < image.pixels.size(); i += plane) {
      image.pixels[i] = value > 0 ? image.pixels[i] / value * raised : raised;
    }
  }
  return image;
}

Image with_less_contrast(const Image& image, double share, Rng& /*rng*/) {
  const Shape shape = image.shape;
  return map_planes(image, shape, [&](const cv::Mat& input, cv::Mat& output) {
    input.convertTo(output, CV_32F, share, (1 - share) * cv::mean(input)[0]);
  });
}

Image pixelated(const Image& image, double share, Rng& /*rng*/) {
  const Shape shape = image.shape;
  const auto side = [&](int length) { return std::max(static_cast<int>(length * share), 1); };
  return map_planes(resized(image, side(shape.height), side(shape.width)), shape,
                    [](const cv::Mat& input, cv::Mat& output) {
                      cv::resize(input, output, output.size(), 0, 0, cv::INTER_NEAREST_EXACT);
                    });
}

Image jpeg_compressed(const Image& original, double quality, Rng& /*rng*/) {
  Image image = original;
  const auto compressed = [&](const Image& each) {
    return decode_image(encode_jpeg(each, static_cast<int>(quality)), "a corrupted image");
  };
  if (image.shape.channels == 3) {
    return compressed(image);
  }
  Image plane({1, image.shape.height, image.shape.width});
  for (int channel = 0; channel < image.shape.channels; ++channel) {
    std::copy_n(&image.at(channel, 0, 0), plane.pixels.size(), plane.pixels.begin());
    std::ranges::copy(compressed(plane).pixels, &image.at(channel, 0, 0));
  }
  return image;
}

struct CorruptionEntry {
  const char* name;
  Image (*apply)(const Image&, double strength, Rng&);
  std::array<double, kSeverities> for_thumbnails;
  std::array<double, kSeverities> for_photographs;
};

constexpr std::array<CorruptionEntry, 10> kCorruptions = {{
    {"gaussian-noise", with_gaussian_noise, {.04, .06, .08, .09, .1}, {.08, .12, .18, .26, .38}},
    {"shot-noise", with_shot_noise, {500, 250, 100, 75, 50}, {60, 25, 12, 5, 3}},
    {"impulse-noise", with_impulse_noise, {.01, .02, .03, .05, .07}, {.03, .06, .09, .17, .27}},
    {"defocus-blur", defocused, {.3, .4, .5, 1, 1.5}, {3, 4, 6, 8, 10}},
    {"motion-blur", motion_blurred, {1, 1.5, 2, 2.2, 2.5}, {3, 5, 8, 12, 15}},
    {"zoom-blur", zoom_blurred, {1.05, 1.1, 1.15, 1.2, 1.25}, {1.1, 1.15, 1.2, 1.25, 1.3}},
    {"brightness", brightened, {.05, .1, .15, .2, .3}, {.1, .2, .3, .4, .5}},
    {"contrast", with_less_contrast, {.75, .5, .4, .3, .15}, {.4, .3, .2, .1, .05}},
    {"pixelate", pixelated, {.95, .9, .85, .75, .65}, {.6, .5, .4, .3, .25}},
    {"jpeg-compression", jpeg_compressed, {80, 65, 58, 50, 40}, {25, 18, 15, 10, 7}},
}};

}  // namespace

std::vector<std::string> corruption_names() { return names_of(kCorruptions); }

Image corrupted(const Image& image, int kind, int severity, Rng rng) {
  const CorruptionEntry& entry = kCorruptions.at(kind);
  const auto& strengths =
      has_many_pixels(image.shape) ? entry.for_photographs : entry.for_thumbnails;
  return from_bytes(image.shape, to_bytes(entry.apply(image, strengths.at(severity - 1), rng)));
}

}  // namespace r2b2
