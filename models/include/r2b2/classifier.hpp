#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "r2b2/image.hpp"

namespace r2b2 {

/// What a classifier says of one image.
struct Answer {
  /// One for each class. Empty if a defense rejected the query.
  std::vector<float> log_probabilities;
  /// Set if a defense suspects that the query is part of an attack. Attacks never see this.
  bool suspicious = false;
  /// Each logit less the highest. It is set only where the logits lie so close together, or so far
  /// apart, that `log_probabilities` can't show their differences well.
  std::vector<float> gaps;
  /// The model's logits are `log_probabilities` plus this. Unset where it is not known.
  std::optional<float> level;

  /// Normalizes scores that are logits or log-probabilities. Throws ModelError for NaN.
  static Answer from_logits(std::span<const float> logits);

  [[nodiscard]] bool rejected() const { return log_probabilities.empty(); }
  /// The most probable class, or -1 for a rejection.
  [[nodiscard]] int label() const;
  /// The most probable class other than `excluded`.
  [[nodiscard]] int rival(int excluded) const;
  /// By how much `label` leads its rival, in log-probability. Negative if it trails.
  [[nodiscard]] double margin(int label) const;
};

/// A loss, given by its gradient. It takes an image's index in the batch and its answer, and
/// returns the derivative of that image's loss with respect to each log-probability.
using LossSlope = std::function<std::vector<double>(std::size_t index, const Answer& answer)>;

/// What a forward and a backward pass give for one image.
struct Gradient {
  Answer answer;
  /// The derivative of the loss by each pixel.
  Image by_pixel;
};

/// Images in [0, 1] to log-probabilities. Models, remote endpoints and every defense are
/// classifiers, so they stack, and are served and attacked alike.
class Classifier {
 public:
  Classifier(Shape input_shape, int classes);
  Classifier(const Classifier&) = delete;
  Classifier& operator=(const Classifier&) = delete;
  virtual ~Classifier() = default;

  [[nodiscard]] Shape input_shape() const { return input_shape_; }
  [[nodiscard]] int classes() const { return classes_; }

  /// One answer for each image. Safe across threads. Throws InputError for an image of another
  /// shape or with NaN, and ModelError if the model fails.
  std::vector<Answer> classify(std::span<const Image> images);
  Answer classify(const Image& image);

  /// Whether `gradients` works. A defense may offer an approximation.
  [[nodiscard]] virtual bool has_gradients() const { return false; }
  /// The gradient of each image's own loss. It doesn't count as a query: a defense's state is
  /// unchanged. Safe across threads. Throws as `classify` does, and InputError if the model has no
  /// gradients.
  std::vector<Gradient> gradients(std::span<const Image> images, const LossSlope& slope);

 protected:
  /// `inner.classify`, for a wrapper that hands on the images that it was given, unchanged. Their
  /// pixels are not checked a second time.
  static std::vector<Answer> pass_on(Classifier& inner, std::span<const Image> images);

 private:
  /// Gets at least one image, all of the right shape. Must be safe across threads.
  virtual std::vector<Answer> answer(std::span<const Image> images) = 0;
  /// The same for `gradients`, in a classifier that has them.
  virtual std::vector<Gradient> differentiate(std::span<const Image> images,
                                              const LossSlope& slope);

  Shape input_shape_;
  int classes_;
};

/// A classifier from a function that returns an image's logits.
std::shared_ptr<Classifier> make_classifier(Shape input_shape, int classes,
                                            std::function<std::vector<float>(const Image&)> logits);

}  // namespace r2b2
