#pragma once

#include "defense/image_moves.hpp"
#include "r2b2/defender_kit.hpp"
#include "wrapper.hpp"

namespace r2b2 {

/// The floor under log-probabilities. A saturated model gives minus infinity, which no witness or
/// calibration could outweigh.
inline constexpr float kLowestScore = -30;

struct Purified {
  Image image;
  /// How much was found to remove, as a root mean square.
  float perturbation;
};

/// What the first line says of a query.
struct Judgment {
  Answer answer;
  /// The margin of the answer's label. The witness has a fixed weight here, so that the margins of
  /// different queries are comparable.
  float sureness = 0;
};

/// The stateless part of the defender: purifier, moves and witness. It alone protects a first
/// query.
class FirstLine {
 public:
  /// `secret` seeds the moves' random parameters.
  FirstLine(const DefenderKit& kit, double epsilon, Rng secret = Rng(0));

  [[nodiscard]] bool has_purifier() const { return purifier_ != nullptr; }
  /// Whether the perturbation is within the kit's clean level. Always false without a purifier.
  [[nodiscard]] bool looks_clean(float perturbation) const;

  /// Removes at most epsilon. Without a purifier the image stays as it is, and its roughness stands
  /// for its perturbation.
  [[nodiscard]] Purified purify(const Image& query) const;
  /// The image that `purify` gives, with a backward pass: exact if the purifier has gradients, and
  /// otherwise the identity.
  [[nodiscard]] Transformed purify_differentiably(const Image& query) const;

  /// What the model is shown of a purified query: 8 bits a value, as in the images that it knows.
  [[nodiscard]] Image model_input(const Image& purified, const Image& query) const;
  /// Asks the model about the purified and moved query, and the witness about the query itself.
  /// Queries with the same `draw` get the same random parts of a move.
  [[nodiscard]] Judgment judge(Classifier& model, const Image& query, const Purified& purified,
                               std::uint64_t draw) const;
  /// As `judge`, from answers that the model and the witness have already given.
  [[nodiscard]] Judgment combine(const Answer& by_model, const Answer& by_witness,
                                 float perturbation) const;
  /// The gradients of the answer that `judge` gives. Rounding and the floor under the scores are
  /// treated as the identity. Each call draws new moves, as an attacker who lacks the secret must.
  [[nodiscard]] std::vector<Gradient> gradients(Classifier& model, std::span<const Image> queries,
                                                const LossSlope& slope) const;

 private:
  [[nodiscard]] bool gets_strong_move(float perturbation) const;
  [[nodiscard]] const Calibration& calibration_for(float perturbation) const;
  /// The perturbation in units of what clean images show, up to 3.
  [[nodiscard]] double doubt(float perturbation) const;
  [[nodiscard]] double witness_weight(float perturbation) const;
  [[nodiscard]] double weight_by_perturbation(float perturbation) const;
  /// Backpropagates through the purifier, given a loss's gradients with respect to the purified
  /// image and to the perturbation's size.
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

/// A hash of the pixels, which identifies a repeated query.
std::uint64_t hash_of(const Image& image);

/// The nearest image that has 8 bits a value.
Image rounded_to_bytes(const Image& image);

}  // namespace r2b2
