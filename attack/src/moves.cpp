#include "attack/src/moves.hpp"

#include <algorithm>
#include <cmath>

#include "data/src/pixels.hpp"

namespace r2b2 {

Image unit_step(const AttackTask& task, Image pattern) {
  if (task.threat.norm == Norm::kLinf) {
    for (float& value : pattern.pixels) {
      value = value > 0 ? 1.0F : value < 0 ? -1.0F : 0.0F;
    }
    return pattern;
  }
  const Image zero(pattern.shape);
  return add_scaled(zero, 1 / std::max(l2_distance(pattern, zero), 1e-20), pattern);
}

Image moved_along(const AttackTask& task, const Image& pattern, double scale) {
  const Image moved =
      add_scaled(task.original, scale * task.threat.epsilon, unit_step(task, pattern));
  return scale <= 1 ? task.project(moved) : clamp_to_unit(moved);
}

double pixel_epsilon(const AttackTask& task) {
  return task.threat.epsilon /
         (task.threat.norm == Norm::kLinf ? 1 : std::sqrt(task.original.shape.size()));
}

void flip(Image& signs, std::size_t first, std::size_t last) {
  for (std::size_t i = first; i < std::min(last, signs.pixels.size()); ++i) {
    signs.pixels[i] = -signs.pixels[i];
  }
}

double objective(const AttackTask& task, const Reply& reply) {
  return task.target ? reply.loss : reply.margin;
}

}  // namespace r2b2
