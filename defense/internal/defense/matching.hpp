#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "r2b2/image.hpp"
#include "r2b2/random.hpp"

namespace r2b2 {

/// A query in the form by which it finds its track.
struct MatchedImage {
  Image image;
  /// It looked perturbed, and this is what the purifier left of it.
  bool is_purified = false;
};

/// At most 64 pixels a side, which is all that matching looks at.
Image shrunk_for_matching(const Image& image);

/// What is left of an image after a high-pass, at length 1. Brightness, contrast and stray pixels
/// hardly change it.
Image detail_of(const Image& image);

/// The L2 distance between `detail_of(image)` and another image's detail.
double distance_to_detail_of(const Image& image, const Image& detail);

/// 256 bits, of which similar images share most.
using Sketch = std::array<std::uint64_t, 4>;

/// Signs of secret random sums: half of the bits from an image's detail, and half from its plain
/// values, for images that have little detail.
class Sketcher {
 public:
  Sketcher(Shape shape, Rng rng);
  Sketch operator()(const Image& image, const Image& detail) const;

 private:
  /// For each value, the sum that it joins, and in the lowest bit its sign.
  std::vector<std::uint8_t> slots_;
};

/// Sketches, laid out to be searched in one sweep.
class SketchList {
 public:
  /// Related images differ in fewer bits.
  static constexpr int kUnrelatedBits = 120;
  static constexpr std::size_t kBlockSize = 8;

  /// `kBlockSize` sketches, stored word by word so that a SIMD vector loads one word of several.
  struct alignas(64) Block {
    std::array<std::array<std::uint64_t, kBlockSize>, std::tuple_size_v<Sketch>> words;
  };

  void push_back(const Sketch& sketch);
  /// Removes a sketch, and moves the last one into its position.
  void remove(std::size_t position);

  /// The positions of the `count` sketches nearest to `query`, the nearest first, and of two as
  /// near the earlier. Unrelated sketches are left out.
  [[nodiscard]] std::vector<std::size_t> nearest(const Sketch& query, int count) const;

 private:
  std::uint64_t& word_of(std::size_t position, std::size_t word) {
    return blocks_[position / kBlockSize].words[word][position % kBlockSize];
  }

  std::vector<Block> blocks_;
  std::size_t size_ = 0;
};

}  // namespace r2b2
