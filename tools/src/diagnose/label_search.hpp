#pragma once

#include <optional>
#include <vector>

#include "inputs/labeled_data.hpp"
#include "r2b2/classifier.hpp"

// Other mappings ("readings") from a data set's labels to the model's outputs. They are judged by
// answers already collected, with no further query.
namespace r2b2 {

/// What a model made of one clean image.
struct Guess {
  /// The label that the data states.
  int stated = 0;
  /// -1 where the model failed.
  int answer = -1;
  /// Empty where they are not known.
  std::vector<float> log_probabilities;
};

/// How well guesses agree with a reading of the labels.
struct Agreement {
  std::vector<bool> right;
  double accuracy = 0;
  /// The mean log-probability of the true label.
  double likelihood = 0;
  /// The mean of the classes' accuracies, and whether it is well above a constant answer's.
  double class_accuracy = 0;
  bool tells_classes_apart = false;
  /// The true label's log-probability for each image.
  std::vector<double> likelihoods;

  /// A score for ranking: accuracy plus a small share of the likelihood, which decides where
  /// accuracies differ by only a few images.
  [[nodiscard]] double merit() const;
};

Agreement agreement(const std::vector<Guess>& guesses, const LabelMap& map);

/// Whether the first gives the true labels more probability, image by image, than chance explains.
bool is_clearly_better(const Agreement& first, const Agreement& second);

/// The other offsets and folder orders that are usual, and fit the model's outputs.
std::vector<LabelMap> usual_readings(const LabeledData& loaded);

/// `map`, with each class moved to the output that most of its images get, and no two to one.
/// Nothing if that moves no class.
std::optional<LabelMap> reading_by_answers(const std::vector<Guess>& guesses, const LabelMap& map);

}  // namespace r2b2
