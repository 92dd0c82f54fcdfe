#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "models/kit/move_plan.hpp"
#include "r2b2/defender_kit.hpp"
#include "r2b2/random.hpp"

namespace r2b2 {

/// One query, to be answered under many plans of moves. It is purified once, and the model is asked
/// once for each move. Safe across threads.
class MoveTrial {
 public:
  /// The kit needs its epsilon and its clean level.
  MoveTrial(Classifier& model, const DefenderKit& kit, const Image& query, int label, Rng rng);

  /// Whether the first line of the kit, which must have moves, gives the query its label.
  bool is_right(Classifier& model, const DefenderKit& kit);
  Answer answer_after(Classifier& model, const Move& move);
  [[nodiscard]] int label() const { return label_; }

 private:
  int label_;
  Rng rng_;
  Shape shape_;
  std::vector<std::uint8_t> purified_;
  float perturbation_;
  Answer to_raw_;
  Answer by_witness_;
  std::mutex mutex_;
  std::map<Move, Answer> answers_;
};

/// A linear map of the scores that fits the labels, regularized toward the identity. Empty if a
/// class has too few answers, or if the map gains no accuracy in cross-validation.
Calibration fit_calibration(const std::vector<Answer>& answers, const std::vector<int>& labels);

}  // namespace r2b2
