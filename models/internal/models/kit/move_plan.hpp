#pragma once

#include <vector>

namespace r2b2 {

/// A change to a purified query, in the order of these fields.
struct Move {
  /// The quality of the shifted JPEG copies that are averaged. At 0 there are none.
  int quality = 0;
  /// Zooms in on a crop at a random position. The crop's side, as a share of the image's, is drawn
  /// between `zoom` and (1 + zoom) / 2.
  double zoom = 1;
  bool mirror = false;

  auto operator<=>(const Move&) const = default;  // NOLINT(modernize-use-nullptr): a false alarm.
};

/// Adds `weights * scores + biases` to the centered scores. Empty for no change.
struct Calibration {
  /// A row-major matrix, with a row for each class of the result and a column for each score.
  std::vector<float> weights;
  std::vector<float> biases;
};

/// What a defender does besides purifying. docs/fitting.md explains each part.
struct MovePlan {
  Move mild;
  Move strong;
  /// A query gets the strong move where its perturbation is above this multiple of the clean level.
  double threshold = 1;
  Calibration mild_calibration;
  Calibration strong_calibration;
  /// A witness's weight is its fitted one times 1 + this * doubt^2.
  double witness_growth = 3;
  /// After the strong move, the scores gain this multiple of what purifying alone did to them.
  double extrapolation = 0;
  /// Unless purifying takes more than this from the score of the model's label, the perturbation
  /// counts as noise, and the strong move has little weight. At 0 none counts as noise.
  double least_aim = 0;
  /// Purifying removes this multiple of the purifier's estimate, and at most epsilon.
  double overshoot = 1;

  [[nodiscard]] bool compares_answers() const { return extrapolation > 0 || least_aim > 0; }
};

/// The plan for a purifier of photographs that was not fitted to a model. A query that looks clean
/// gets no move. Such a purifier is unsure of the perturbation and underestimates it, hence the
/// overshoot.
inline MovePlan plan_for_any_photo() {
  return {.strong = {.quality = 15, .zoom = 0.94},
          .extrapolation = 0.5,
          .least_aim = 1.5,
          .overshoot = 1.6};
}

}  // namespace r2b2
