#pragma once

#include <functional>

#include "models/kit/move_plan.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/random.hpp"

// What a defender does to a query before the model sees it, and to the scores after.
namespace r2b2 {

/// A move (JPEG compression, zoom and mirroring of a query) with its random parameters drawn.
class DrawnMove {
 public:
  DrawnMove(const Move& move, Shape shape, Rng rng);

  /// The moved image, rounded to 8 bits.
  [[nodiscard]] Image apply(Image image) const;
  /// Backpropagates a gradient through `apply`. Compression and rounding are treated as the
  /// identity, which is BPDA (Athalye et al. 2018).
  [[nodiscard]] Image pull_back(const Image& gradient) const;

 private:
  /// A row or column of the result lies between two of the image, with this share of the second.
  struct Source {
    int first;
    int second;
    float share;
  };

  Move move_;
  std::vector<Source> rows_;
  std::vector<Source> columns_;
};

/// Log-probabilities around a mean of 0, as a calibration takes them.
std::vector<float> centered_scores(const Answer& answer);

Answer calibrated(Answer answer, const Calibration& calibration);

/// The scores of a query that looks perturbed come from three answers of the model:
/// `moved * to_moved + (1 - moved) * to_purified + extrapolation * (to_purified - to_raw)`.
struct Blend {
  double moved = 1;
  /// Purifying removes only a part of an adversarial perturbation, but the scores then move away
  /// from the attacker's class, and this takes them further.
  double extrapolation = 0;
};

/// The strong move costs accuracy of its own, so it decides only where the perturbation seems aimed
/// at the model.
Blend blend_for(const MovePlan& plan, const Answer& to_purified, const Answer& to_raw);
Answer blended(Blend blend, Answer to_moved, const Answer& to_purified, const Answer& to_raw);

/// The answer under the plan, with only the model passes that it needs. `after(move)` is the
/// model's answer to the purified query after a move, which may be empty. `raw()` is its answer to
/// the query as it came.
Answer answer_by_plan(const MovePlan& plan, bool looks_perturbed,
                      const std::function<Answer(const Move&)>& after,
                      const std::function<Answer()>& raw);

/// Backpropagates a gradient from the calibrated logits to the model's own.
std::vector<double> through_calibration(std::vector<double> slope, const Calibration& calibration);

}  // namespace r2b2
