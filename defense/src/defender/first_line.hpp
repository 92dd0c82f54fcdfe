#pragma once

#include "defense/image_moves.hpp"
#include "r2b2/defender_kit.hpp"
#include "wrapper.hpp"

namespace r2b2 {

/// A saturated model gives minus infinity, which no witness or calibration could outvote.
inline constexpr float kLowestScore = -30;

struct Purified {
  Image image;
  /// How much was found to remove, as a root mean square.
  float perturbation;
};

/// What the first line says of a query.
struct Judgment {
  Answer answer;
  /// By how much that label leads, with the witness at one weight for all queries, so that
  /// queries compare.
  float sureness = 0;
};

/// The part of the defender that has no state, and all that a first query meets.
class FirstLine {
 public:
  /// Moves are drawn by the `secret`.
  FirstLine(const DefenderKit& kit, double epsilon, Rng secret = Rng(0));

  [[nodiscard]] bool has_purifier() const { return purifier_ != nullptr; }
  /// Without a purifier there is no telling, and no query does.
  [[nodiscard]] bool looks_clean(float perturbation) const;

  /// Removes at most epsilon. Without a purifier the image stays as it is, and its roughness stands
  /// for its perturbation.
  [[nodiscard]] Purified purify(const Image& query) const;
  /// The same image. The way back is exact if the purifier has gradients, and else the identity.
  [[nodiscard]] Transformed purify_differentiably(const Image& query) const;

  /// What the model is shown of a purified query: 8 bits a value, as in the images that it knows.
  [[nodiscard]] Image model_input(const Image& purified, const Image& query) const;
  /// Asks the model about the purified and moved query, and the witness about the query itself.
  /// Queries with the same `draw` get the same random parts of a move.
  [[nodiscard]] Judgment judge(Classifier& model, const Image& query, const Purified& purified,
                               std::uint64_t draw) const;
  /// The same from their answers.
  [[nodiscard]] Judgment combine(const Answer& by_model, const Answer& by_witness,
                                 float perturbation) const;
  /// Of the answer that `judge` gives. Rounding, and the floor under the scores, pass for the
  /// identity. Each call draws its moves anew, as an attacker who lacks the secret must.
  [[nodiscard]] std::vector<Gradient> gradients(Classifier& model, std::span<const Image> queries,
                                                const LossSlope& slope) const;

 private:
  [[nodiscard]] bool gets_strong_move(float perturbation) const;
  [[nodiscard]] const Calibration& calibration_for(float perturbation) const;
  /// The perturbation in units of what clean images show, up to 3.
  [[nodiscard]] double doubt(float perturbation) const;
  [[nodiscard]] double witness_weight(float perturbation) const;
  [[nodiscard]] double weight_by_perturbation(float perturbation) const;
  /// Back through the purifier, from a loss's gradients by the purified image and by the
  /// perturbation's size.
  [[nodiscard]] Image pull_back(const Image& query, Image by_purified,
                                double by_perturbation) const;

  std::function<Image(const Image&)> purifier_;
  /// Null where it has no weight.
  std::shared_ptr<Classifier> witness_;
  double weight_;
  double epsilon_;
  double clean_level_;
  /// Null for a kit without moves.
  std::shared_ptr<const MovePlan> moves_;
  double growth_;
  float overshoot_;
  Rng secret_;
  std::shared_ptr<RandomStreams> gradient_draws_;
};

/// By which a repeated query is known.
std::uint64_t hash_of(const Image& image);

/// The nearest image that has 8 bits a value.
Image rounded_to_bytes(const Image& image);

}  // namespace r2b2
