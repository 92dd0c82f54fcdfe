#include "defense/matching.hpp"

#include <algorithm>
#include <cmath>

#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"
#include "defender/matching_kernels.hpp"

namespace r2b2 {
namespace {

constexpr int kHalfBits = 128;

void add_signs(const Image& image, float center, const std::vector<std::uint8_t>& slots,
               std::uint64_t* words) {
  std::array<float, 256> sums{};
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    sums[slots[i]] += image.pixels[i] - center;
  }
  for (std::size_t bit = 0; bit < kHalfBits; ++bit) {
    words[bit / 64] |= static_cast<std::uint64_t>(sums[2 * bit] > sums[2 * bit + 1]) << bit % 64;
  }
}

bool is_small_enough(Shape shape) { return std::max(shape.height, shape.width) <= kLargeSide; }

Image high_pass(const Image& image) {
  return is_small_enough(image.shape) ? less_local_means(image)
                                      : less_local_means(shrunk_for_matching(image));
}

/// The scale is capped, since a blank image's only detail is rounding error. That detail then stays
/// near 0, and so near that of other blank images.
float scale_to_length_one(const Image& detail) {
  return 1 / std::max(std::sqrt(squared_gap(detail, 0, detail)), 1e-2F);
}

}  // namespace

Image shrunk_for_matching(const Image& image) {
  const Shape shape = image.shape;
  return is_small_enough(shape) ? image
                                : resized(image, std::min(shape.height, kLargeSide),
                                          std::min(shape.width, kLargeSide));
}

Image detail_of(const Image& image) {
  Image detail = high_pass(image);
  const float scale = scale_to_length_one(detail);
  std::for_each(detail.pixels.begin(), detail.pixels.end(), [&](float& value) { value *= scale; });
  return detail;
}

double distance_to_detail_of(const Image& image, const Image& detail) {
  const Image own = high_pass(image);
  return std::sqrt(squared_gap(detail, scale_to_length_one(own), own));
}

Sketcher::Sketcher(Shape shape, Rng rng) : slots_(shape.size()) {
  std::generate(slots_.begin(), slots_.end(), [&] { return rng.below(2 * kHalfBits); });
}

Sketch Sketcher::operator()(const Image& image, const Image& detail) const {
  Sketch sketch{};
  add_signs(detail, 0, slots_, sketch.data());
  add_signs(image, 0.5F, slots_, &sketch[2]);
  return sketch;
}

void SketchList::push_back(const Sketch& sketch) {
  blocks_.resize(size_ / kBlockSize + 1);
  for (std::size_t word = 0; word < sketch.size(); ++word) {
    word_of(size_, word) = sketch[word];
  }
  ++size_;
}

void SketchList::remove(std::size_t position) {
  --size_;
  for (std::size_t word = 0; word < std::tuple_size_v<Sketch>; ++word) {
    word_of(position, word) = word_of(size_, word);
  }
}

std::vector<std::size_t> SketchList::nearest(const Sketch& query, int count) const {
  return scan_sketches(blocks_.data(), size_, query, count);
}

}  // namespace r2b2
