#include "r2b2/classifier.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

class FunctionClassifier : public Classifier {
 public:
  FunctionClassifier(Shape shape, int classes,
                     std::function<std::vector<float>(const Image&)> logits)
      : Classifier(shape, classes), logits_(std::move(logits)) {}

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      answers.push_back(Answer::from_logits(logits_(image)));
    }
    return answers;
  }

  std::function<std::vector<float>(const Image&)> logits_;
};

void require_usable(std::span<const Image> images, Shape shape) {
  for (const Image& image : images) {
    if (image.shape != shape || std::ssize(image.pixels) != shape.size()) {
      throw InputError(fmt::format("the image is {}, but the model takes {}",
                                   to_string(image.shape), to_string(shape)));
    }
    // With no early exit, and a flag as wide as a float, the compiler can vectorize the loop.
    int unusable = 0;
    for (const float value : image.pixels) {
      unusable |= std::isfinite(value) ? 0 : 1;
    }
    if (unusable != 0) {
      throw InputError("the image holds NaN or infinity");
    }
  }
}

}  // namespace

Answer Answer::from_logits(std::span<const float> logits) {
  // A probability of exactly 0 becomes this, so that margins stay finite.
  constexpr double kLowest = -1e4;
  constexpr double kNarrowestSpread = 0.05;
  constexpr double kWidestSpread = 500;
  double highest = -std::numeric_limits<double>::infinity();
  for (const float logit : logits) {
    if (std::isnan(logit)) {
      throw ModelError("the model returned NaN");
    }
    highest = std::max<double>(highest, logit);
  }
  if (!std::isfinite(highest)) {
    throw ModelError("the model returned no finite score");
  }
  double sum = 0;
  for (const float logit : logits) {
    sum += std::exp(logit - highest);
  }
  const double log_sum = std::log(sum);
  Answer answer{.level = static_cast<float>(highest + log_sum)};
  answer.log_probabilities.reserve(logits.size());
  for (const float logit : logits) {
    answer.log_probabilities.push_back(
        static_cast<float>(std::max(logit - highest - log_sum, kLowest)));
  }
  double widest = 0;
  for (const float logit : logits) {
    widest = std::isfinite(logit) ? std::max(widest, highest - logit) : widest;
  }
  const auto top = static_cast<float>(-log_sum);
  for (std::size_t i = 0; i < logits.size(); ++i) {
    // Rounding must not tie a class with the highest, which would change the label.
    if (float& score = answer.log_probabilities[i]; logits[i] < highest && score == top) {
      score = std::nextafter(top, -INFINITY);
    }
    if (widest > 0 && (widest < kNarrowestSpread || widest > kWidestSpread)) {
      answer.gaps.push_back(static_cast<float>(logits[i] - highest));
    }
  }
  return answer;
}

int Answer::label() const { return rival(-1); }

int Answer::rival(int excluded) const {
  int best = -1;
  for (int i = 0; i < std::ssize(log_probabilities); ++i) {
    if (i != excluded && (best < 0 || log_probabilities[i] > log_probabilities[best])) {
      best = i;
    }
  }
  return best;
}

double Answer::margin(int label) const {
  return static_cast<double>(log_probabilities.at(label)) - log_probabilities.at(rival(label));
}

Classifier::Classifier(Shape input_shape, int classes)
    : input_shape_(input_shape), classes_(classes) {
  if (std::min({input_shape.channels, input_shape.height, input_shape.width}) < 1 || classes < 2) {
    throw InputError(
        fmt::format("a classifier needs pixels and two classes or more, but this one "
                    "maps {} to {} classes",
                    to_string(input_shape), classes));
  }
}

std::vector<Answer> Classifier::classify(std::span<const Image> images) {
  require_usable(images, input_shape_);
  return images.empty() ? std::vector<Answer>() : pass_on(*this, images);
}

std::vector<Answer> Classifier::pass_on(Classifier& inner, std::span<const Image> images) {
  std::vector<Answer> answers = inner.answer(images);
  if (answers.size() != images.size()) {
    throw ModelError(
        fmt::format("the model gave {} answers for {} images", answers.size(), images.size()));
  }
  for (const Answer& each : answers) {
    if (!each.rejected() && std::ssize(each.log_probabilities) != inner.classes_) {
      throw ModelError(fmt::format("the model gave {} scores, but it has {} classes",
                                   each.log_probabilities.size(), inner.classes_));
    }
    if (std::any_of(each.log_probabilities.begin(), each.log_probabilities.end(),
                    [](float score) { return std::isnan(score); })) {
      throw ModelError("the model returned NaN");
    }
  }
  return answers;
}

Answer Classifier::classify(const Image& image) {
  return std::move(classify(std::span(&image, 1)).front());
}

std::vector<Gradient> Classifier::gradients(std::span<const Image> images, const LossSlope& slope) {
  require_usable(images, input_shape_);
  if (images.empty()) {
    return {};
  }
  std::vector<Gradient> found = differentiate(images, slope);
  const auto fits = [&](const Gradient& each) {
    return std::ssize(each.by_pixel.pixels) == input_shape_.size() &&
           std::ssize(each.answer.log_probabilities) == classes_;
  };
  if (found.size() != images.size() || !std::all_of(found.begin(), found.end(), fits)) {
    throw ModelError("the model didn't give scores and a gradient of its shape for each image");
  }
  return found;
}

std::vector<Gradient> Classifier::differentiate(std::span<const Image> /*images*/,
                                                const LossSlope& /*slope*/) {
  throw InputError("the model gives no gradients");
}

std::shared_ptr<Classifier> make_classifier(
    Shape input_shape, int classes, std::function<std::vector<float>(const Image&)> logits) {
  return std::make_shared<FunctionClassifier>(input_shape, classes, std::move(logits));
}

}  // namespace r2b2
