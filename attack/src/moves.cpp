#include "moves.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"

namespace r2b2 {

double dot(const Image& a, const Image& b) {
  return std::inner_product(a.pixels.begin(), a.pixels.end(), b.pixels.begin(), 0.0);
}

double distance_in(Norm norm, const Image& a, const Image& b) {
  if (norm == Norm::kLinf) {
    return linf_distance(a, b);
  }
  return norm == Norm::kL1 ? l1_distance(a, b) : l2_distance(a, b);
}

Image unit_length(const Image& pattern) {
  const Image zero(pattern.shape);
  return add_scaled(zero, 1 / std::max(l2_distance(pattern, zero), 1e-20), pattern);
}

Image unit_step(const AttackTask& task, Image pattern) {
  if (task.threat.norm == Norm::kLinf) {
    for (float& value : pattern.pixels) {
      value = value > 0 ? 1.0F : value < 0 ? -1.0F : 0.0F;
    }
    return pattern;
  }
  return unit_length(pattern);
}

Image moved_along(const AttackTask& task, const Image& pattern, double scale) {
  const Image moved =
      add_scaled(task.original, scale * task.threat.epsilon, unit_step(task, pattern));
  return scale <= 1 ? task.project(moved) : clamp_to_unit(moved);
}

Image sparse_signs(Image gradient, int count) {
  std::vector<float> sizes(gradient.pixels.size());
  std::ranges::transform(gradient.pixels, sizes.begin(), [](float each) { return std::abs(each); });
  const auto last = sizes.begin() + std::clamp(count, 1, gradient.shape.size()) - 1;
  std::nth_element(sizes.begin(), last, sizes.end(), std::greater<>());
  for (float& value : gradient.pixels) {
    value = std::abs(value) >= *last && value != 0 ? std::copysign(1.0F, value) : 0;
  }
  const Image zero(gradient.shape);
  return add_scaled(zero, 1 / std::max(l1_distance(gradient, zero), 1.0), gradient);
}

Image l1_corner(const AttackTask& task, Rng& rng) {
  return task.project(add_scaled(task.original, 1, gaussian_noise(task.original.shape, rng)));
}

double pixel_epsilon(const AttackTask& task) {
  return task.threat.epsilon /
         (task.threat.norm == Norm::kLinf ? 1 : std::sqrt(task.original.shape.size()));
}

Image coarse_noise(Shape shape, int cells, Rng& rng) {
  const Shape grid{shape.channels, std::min(cells, shape.height), std::min(cells, shape.width)};
  return resized(gaussian_noise(grid, rng), shape.height, shape.width);
}

void flip_ever_finer(Image& signs, const std::function<bool()>& keep) {
  const std::size_t size = signs.pixels.size();
  const auto flip = [&](std::size_t first, std::size_t length) {
    for (std::size_t i = first; i < std::min(first + length, size); ++i) {
      signs.pixels[i] = -signs.pixels[i];
    }
  };
  for (std::size_t parts = 1;; parts = parts >= size ? 1 : 2 * parts) {
    const std::size_t length = (size + parts - 1) / parts;
    for (std::size_t first = 0; first < size; first += length) {
      flip(first, length);
      if (!keep()) {
        flip(first, length);
      }
    }
  }
}

int square_side(double progress, double share, Shape shape) {
  // The share halves at fixed points of the Square attack's budget of 10,000, scaled to ours.
  for (const int point : {10, 50, 200, 500, 1000, 2000, 4000, 6000, 8000}) {
    share /= 10'000 * progress > point ? 2 : 1;
  }
  return static_cast<int>(std::lround(std::sqrt(share * shape.height * shape.width)));
}

double objective(const AttackTask& task, const Reply& reply) {
  return task.target ? reply.loss : reply.margin;
}

}  // namespace r2b2
