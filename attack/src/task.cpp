// The ball of each norm: how far a point is from the original, and the nearest point inside.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/image/pixels.hpp"
#include "moves.hpp"
#include "r2b2/attack.hpp"
#include "sparse.hpp"

namespace r2b2 {
namespace {

/// The squared change of each pixel over all its channels, row by row. Only no change gives 0.
std::vector<double> change_by_pixel(const Image& image, const Image& original) {
  std::vector<double> change(image.shape.height * image.shape.width);
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    const double offset = double{image.pixels[i]} - original.pixels[i];
    change[i % change.size()] += offset * offset;
  }
  return change;
}

/// The side of the smallest square that covers every changed pixel.
int covering_side(const std::vector<double>& change, Shape shape) {
  int top = shape.height;
  int left = shape.width;
  int bottom = 0;
  int right = 0;
  for (int pixel = 0; pixel < std::ssize(change); ++pixel) {
    if (change[pixel] != 0) {
      top = std::min(top, pixel / shape.width);
      left = std::min(left, pixel % shape.width);
      bottom = std::max(bottom, pixel / shape.width + 1);
      right = std::max(right, pixel % shape.width + 1);
    }
  }
  return std::max({bottom - top, right - left, 0});
}

std::vector<int> most_changed_pixels(const std::vector<double>& change, int count) {
  std::vector<int> pixels(change.size());
  std::iota(pixels.begin(), pixels.end(), 0);
  std::stable_sort(pixels.begin(), pixels.end(),
                   [&](int a, int b) { return change[a] > change[b]; });
  pixels.resize(count);
  return pixels;
}

/// The pixels of the window that holds the most change.
std::vector<int> most_changed_window(const std::vector<double>& change, Shape shape, Shape window) {
  // Entry (row, column) sums all that lies above and to the left of that pixel.
  const int stride = shape.width + 1;
  std::vector<double> sums((shape.height + 1) * stride);
  for (int pixel = 0; pixel < std::ssize(change); ++pixel) {
    const int at = (pixel / shape.width + 1) * stride + pixel % shape.width + 1;
    sums[at] = change[pixel] + sums[at - 1] + sums[at - stride] - sums[at - stride - 1];
  }
  int corner = 0;
  double most = -1;
  for (int top = 0; top + window.height <= shape.height; ++top) {
    for (int left = 0; left + window.width <= shape.width; ++left) {
      const int upper = top * stride + left;
      const int lower = upper + window.height * stride;
      const double held =
          sums[lower + window.width] - sums[lower] - sums[upper + window.width] + sums[upper];
      if (held > most) {
        most = held;
        corner = top * shape.width + left;
      }
    }
  }
  std::vector<int> pixels(window.height * window.width);
  for (int i = 0; i < std::ssize(pixels); ++i) {
    pixels[i] = corner + i / window.width * shape.width + i % window.width;
  }
  return pixels;
}

Image project_sparse(const AttackTask& task, Image image) {
  if (task.distance(image) <= task.threat.epsilon) {
    return image;
  }
  const std::vector<double> change = change_by_pixel(image, task.original);
  Image nearest = task.original;
  for (const int pixel : task.threat.norm == Norm::kL0
                             ? most_changed_pixels(change, pixel_count(task))
                             : most_changed_window(change, image.shape, patch_shape(task))) {
    for (std::size_t i = pixel; i < image.pixels.size(); i += change.size()) {
      nearest.pixels[i] = image.pixels[i];
    }
  }
  return nearest;
}

/// Projects onto the L1 ball within [0, 1]: shrinks every change by one common amount, found by
/// bisection, and then clamps (Croce and Hein 2021).
Image project_l1(const Image& original, Image image, double radius) {
  struct Change {
    double wanted;
    double room;
  };
  const auto change_at = [&](std::size_t i) {
    const double offset = double{image.pixels[i]} - original.pixels[i];
    return Change{std::abs(offset), offset > 0 ? 1.0 - original.pixels[i] : original.pixels[i]};
  };
  std::vector<Change> open;
  double low = 0;
  double high = 0;
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    high = std::max(high, open.emplace_back(change_at(i)).wanted);
  }
  constexpr int kHalvings = 40;
  for (int i = 0; i < kHalvings; ++i) {
    std::erase_if(open, [&](const Change& each) { return each.wanted <= low; });
    const double middle = (low + high) / 2;
    double length = 0;
    for (const Change& each : open) {
      length += std::min(std::max(each.wanted - middle, 0.0), each.room);
    }
    (length > radius ? low : high) = middle;
  }
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    const double kept = std::max(change_at(i).wanted - high, 0.0);
    image.pixels[i] = static_cast<float>(original.pixels[i] +
                                         std::copysign(kept, image.pixels[i] - original.pixels[i]));
  }
  return clamp_to_unit(std::move(image));
}

}  // namespace

double AttackTask::distance(const Image& image) const {
  if (!counts_pixels(threat.norm)) {
    return distance_in(threat.norm, image, original);
  }
  const std::vector<double> change = change_by_pixel(image, original);
  if (threat.norm == Norm::kPatch) {
    return covering_side(change, image.shape);
  }
  return static_cast<double>(std::ssize(change) - std::count(change.begin(), change.end(), 0.0));
}

Image AttackTask::project(Image image) const {
  if (threat.norm == Norm::kLinf) {
    return clip_around(std::move(image), original, threat.epsilon);
  }
  // A little short of the surface, so that rounding leaves the point inside.
  const double radius = std::max(threat.epsilon * (1 - 1e-5) - 1e-6, 0.0);
  if (threat.norm == Norm::kL1) {
    return project_l1(original, std::move(image), radius);
  }
  image = clamp_to_unit(std::move(image));
  if (counts_pixels(threat.norm)) {
    return project_sparse(*this, std::move(image));
  }
  const double length = distance(image);
  return length <= radius
             ? image
             : clamp_to_unit(add_scaled(original, radius / length, difference(image, original)));
}

}  // namespace r2b2
