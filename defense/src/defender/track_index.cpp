#include "defense/track_index.hpp"

#include <algorithm>
#include <cmath>

#include "defender/matching_kernels.hpp"
#include "defender/misfit.hpp"
#include "state/track.hpp"

namespace r2b2 {
namespace {

/// All blank images have the same detail, whatever their color.
bool is_blank(double contrast) { return contrast < kRounding / 4; }

/// Whether two images show the same picture, given that they are near in their values or in their
/// detail. `gap` is their root-mean-square distance. For dim pictures every limit is relative to
/// the contrast, so that they are told apart as well as bright ones.
bool is_one_picture(const TrackIndex::Key& key, const Image& first, double gap, bool shares_detail,
                    double epsilon) {
  // The edge test below can't judge a purified image: a purifier's errors follow the edges, as the
  // differences between two similar objects do.
  if (key.is_purified) {
    return true;
  }
  const double largest = linf_distance(key.image, first);
  if (largest <= std::max(key.contrast, 2 * kRounding) ||
      (largest <= 2 * (epsilon + kRounding) && !is_dim(first, epsilon))) {
    return true;
  }
  // Two perturbations of a flat picture differ in most values, by twice the contrast that they
  // give.
  const bool are_perturbations =
      gap >= 0.4 * largest && largest <= 2 * std::max(key.contrast, contrast_of(first)) + kRounding;
  return (shares_detail || gap <= 0.35 * key.contrast || are_perturbations) &&
         !misfit_of(key.image, first).follows_edges();
}

}  // namespace

TrackIndex::Key TrackIndex::key_of(Image image, bool is_purified) const {
  Image detail = detail_of(image);
  const Sketch sketch = sketcher_(image, detail);
  const double contrast = contrast_of(image);
  return {std::move(image), std::move(detail), sketch, contrast, is_purified};
}

void TrackIndex::push_back(const Sketch& sketch, const std::uint8_t* first) {
  sketches_.push_back(sketch);
  firsts_.push_back(first);
}

void TrackIndex::remove(std::size_t position) {
  sketches_.remove(position);
  firsts_[position] = firsts_.back();
  firsts_.pop_back();
}

std::vector<std::size_t> TrackIndex::matches_among(std::span<const std::size_t> positions,
                                                   const Key& key) const {
  constexpr int kCacheLine = 64;
  const int size = key.image.shape.size();
  // The candidates' images lie far apart in memory, and load sooner if all are prefetched at once.
  for (int offset = 0; offset < size; offset += kCacheLine) {
    for (const std::size_t position : positions) {
      __builtin_prefetch(firsts_[position] + offset);
    }
  }
  const double closeness = std::clamp(2 * epsilon_, kRounding, 0.1);
  std::vector<std::size_t> matches;
  Image first(key.image.shape);
  for (const std::size_t position : positions) {
    read_bytes(firsts_[position], first);
    const double gap = std::sqrt(squared_gap(key.image, 1, first) / size);
    const bool shares_detail = distance_to_detail_of(first, key.detail) <= radius_ &&
                               !is_blank(key.contrast) && !is_blank(contrast_of(first));
    if ((gap <= closeness || shares_detail) &&
        is_one_picture(key, first, gap, shares_detail, epsilon_)) {
      matches.push_back(position);
    }
  }
  return matches;
}

}  // namespace r2b2
