#pragma once

#include <vector>

namespace r2b2 {

/// A change to a purified query, in the order of these fields.
struct Move {
  /// The quality of the shifted JPEG copies that are averaged. At 0 there are none.
  int quality = 0;
  /// A part of it is scaled up to the whole. That part's side is a share of the image's, which is
  /// drawn from this to halfway to 1. Its place is drawn too.
  double zoom = 1;
  bool mirror = false;

  auto operator<=>(const Move&) const = default;  // NOLINT(modernize-use-nullptr): a false alarm.
};

/// Adds `weights * scores + biases` to the centered scores. Empty for no change.
struct Calibration {
  /// By class of the result, then of the scores.
  std::vector<float> weights;
  std::vector<float> biases;
};

/// The defaults are those of a kit that was not fitted: they spare a query that looks clean.
struct MovePlan {
  Move mild;
  Move strong = {.quality = 15, .zoom = 0.94};
  /// A query gets the strong move where its perturbation is above this multiple of the clean level.
  double threshold = 1;
  Calibration mild_calibration;
  Calibration strong_calibration;
  /// A witness's weight is its fitted one times 1 + this * doubt^2.
  double witness_growth = 3;
  /// After the strong move, the scores gain this multiple of what purifying alone did to them.
  double extrapolation = 0;
};

}  // namespace r2b2
