#pragma once

#include "r2b2/image.hpp"

namespace r2b2 {

/// The mean distance of an image's values from their channel's mean. Unlike the range or the
/// variance, it is small for a dim frame with one lamp in it.
double contrast_of(const Image& image);

/// Whether 98% of the values lie within 2 epsilon of their channel's mean. One ball then holds
/// many such pictures, and a purifier may take most of each for a perturbation.
bool is_dim(const Image& image, double epsilon);

/// How an image differs from a reference, once each channel's brightness and contrast are fitted.
struct Misfit {
  /// The mean difference where the reference has edges, and where it has none.
  double on_edges = 0;
  double on_plains = 0;
  /// The mean step between neighbors on those edges, at the image's contrast.
  double edge_height = 0;
  /// How far apart the channels' fitted offsets lie. Exposure and white balance only scale them.
  double tint = 0;

  /// Two similar objects differ along their outlines. A perturbation lies anywhere.
  [[nodiscard]] bool follows_edges() const;
};

/// The fit and `on_plains` leave out values that are fully white, which exposure may have clipped.
Misfit misfit_of(const Image& image, const Image& reference);

}  // namespace r2b2
