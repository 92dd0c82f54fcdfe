#include "defense/move_trials.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/image/pixels.hpp"
#include "defender/first_line.hpp"

namespace r2b2 {
namespace {

constexpr int kFolds = 4;

/// Gradient descent on the cross-entropy of all answers but those of one fold.
Calibration fitted_without(int fold, const std::vector<Answer>& answers,
                           const std::vector<int>& labels) {
  constexpr int kSteps = 150;
  /// Each weight has a normal prior of this precision.
  constexpr double kPull = 100;
  const std::size_t classes = answers.front().log_probabilities.size();
  std::vector<std::vector<float>> scores(answers.size());
  std::ranges::transform(answers, scores.begin(), centered_scores);
  double curvature = kPull;
  for (const std::vector<float>& row : scores) {
    curvature += (1 + std::inner_product(row.begin(), row.end(), row.begin(), 0.0)) / 8;
  }
  const auto rate = static_cast<float>(1 / curvature);
  Calibration now{std::vector<float>(classes * classes), std::vector<float>(classes)};
  for (int step = 0; step < kSteps; ++step) {
    Calibration next = now;
    std::ranges::for_each(next.weights, [&](float& weight) { weight *= 1 - rate * kPull; });
    for (std::size_t n = 0; n < answers.size(); ++n) {
      if (static_cast<int>(n % kFolds) == fold) {
        continue;
      }
      const Answer answer = calibrated(answers[n], now);
      for (std::size_t i = 0; i < classes; ++i) {
        const float error = std::exp(answer.log_probabilities[i]) -
                            (static_cast<int>(i) == labels[n] ? 1.0F : 0.0F);
        next.biases[i] -= rate * error;
        for (std::size_t j = 0; j < classes; ++j) {
          next.weights[i * classes + j] -= rate * error * scores[n][j];
        }
      }
    }
    now = std::move(next);
  }
  return now;
}

}  // namespace

MoveTrial::MoveTrial(Classifier& model, const DefenderKit& kit, const Image& query, int label,
                     Rng rng)
    : label_(label), rng_(rng), shape_(query.shape), to_raw_(model.classify(query)) {
  const Purified purified = FirstLine(kit, kit.epsilon.value()).purify(query);
  purified_ = to_bytes(purified.image);
  perturbation_ = purified.perturbation;
  by_witness_ = kit.witness ? kit.witness->classify(query) : Answer();
}

Answer MoveTrial::answer_after(Classifier& model, const Move& move) {
  const std::scoped_lock lock(mutex_);
  if (!answers_.contains(move)) {
    answers_[move] =
        model.classify(DrawnMove(move, shape_, rng_).apply(from_bytes(shape_, purified_)));
  }
  return answers_[move];
}

bool MoveTrial::is_right(Classifier& model, const DefenderKit& kit) {
  const MovePlan& plan = *kit.moves;
  Answer answer = answer_by_plan(
      plan, perturbation_ > plan.threshold * kit.clean_level.value(),
      [&](const Move& move) { return answer_after(model, move); }, [&] { return to_raw_; });
  if (kit.witness && kit.witness_weight > 0 && !answer.rejected()) {
    answer = FirstLine(kit, kit.epsilon.value()).combine(answer, by_witness_, perturbation_).answer;
  }
  return answer.label() == label_;
}

Calibration fit_calibration(const std::vector<Answer>& answers, const std::vector<int>& labels) {
  constexpr std::size_t kLeastForEachClass = 8;
  if (answers.empty() || std::ranges::any_of(answers, &Answer::rejected)) {
    return {};
  }
  std::vector<std::size_t> counts(answers.front().log_probabilities.size());
  for (const int label : labels) {
    ++counts.at(label);
  }
  if (std::ranges::min(counts) < kLeastForEachClass) {
    return {};
  }
  int gain = 0;
  for (int fold = 0; fold < kFolds; ++fold) {
    const Calibration tried = fitted_without(fold, answers, labels);
    for (std::size_t n = fold; n < answers.size(); n += kFolds) {
      gain += (calibrated(answers[n], tried).label() == labels[n] ? 1 : 0) -
              (answers[n].label() == labels[n] ? 1 : 0);
    }
  }
  return gain > 0 ? fitted_without(-1, answers, labels) : Calibration();
}

}  // namespace r2b2
