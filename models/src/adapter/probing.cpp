#include "adapter/probing.hpp"

#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"

namespace r2b2 {

std::vector<Image> probe_pictures(Shape shape, int count) {
  Rng rng(0);
  std::vector<Image> images;
  images.reserve(count);
  for (int i = 0; i < count; ++i) {
    const Image plain(shape, static_cast<float>((i + 1) % 4) / 4);
    images.push_back(
        clamp_to_unit(add_scaled(plain, 1, smooth_field(shape, 2 + 3 * (i % 8), rng))));
  }
  return images;
}

std::vector<Shape> shapes_to_try(const ModelOptions& options, const ModelHints& hints) {
  if (options.input_shape) {
    return {*options.input_shape};
  }
  if (!hints.shapes.empty()) {
    return hints.shapes;
  }
  return {{1, 28, 28}, {3, 32, 32}, {1, 32, 32}, {3, 64, 64}, {3, 224, 224}, {3, 299, 299}};
}

}  // namespace r2b2
