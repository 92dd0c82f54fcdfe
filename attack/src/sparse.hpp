#pragma once

#include <vector>

#include "attack/counting_oracle.hpp"

// Perturbations under the norms that bound where an image changes, and not by how much.
namespace r2b2 {

/// How many pixels may change under L0: epsilon, or all that there are.
int pixel_count(const AttackTask& task);

/// The largest patch that epsilon and the image allow.
Shape patch_shape(const AttackTask& task);

/// Some pixels in colors from the corners of the color cube.
class ScatteredPixels {
 public:
  /// As many as the task allows, at random. The task must outlive it.
  ScatteredPixels(const AttackTask& task, Rng& rng);

  [[nodiscard]] const Image& image() const { return image_; }
  /// Restores `count` of the pixels, and colors as many others. If there are no others, one gets
  /// a new color.
  void move(int count, Rng& rng);

 private:
  void paint(int pixel, Rng& rng);

  const Image* original_;
  /// Every pixel of the image. The first `count_` are the colored ones.
  std::vector<int> order_;
  int count_;
  Image image_;
};

/// One patch in colors from the corners of the color cube.
class Patch {
 public:
  /// As large as the task allows, of random squares, in a random place. The task must outlive it.
  Patch(const AttackTask& task, Rng& rng);

  [[nodiscard]] Image image() const;
  /// Shifts it by at most `reach` pixels each way.
  void move(int reach, Rng& rng);
  /// Fills a square inside it with one color, which changes it.
  void recolor(int side, Rng& rng);

 private:
  const Image* original_;
  Image content_;
  int top_;
  int left_;
};

}  // namespace r2b2
