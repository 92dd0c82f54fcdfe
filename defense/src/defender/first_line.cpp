#include "defender/first_line.hpp"

#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <opencv2/core.hpp>

#include "data/image/pixels.hpp"
#include "models/adapter/logit_slope.hpp"
#include "models/purifier.hpp"

namespace r2b2 {
namespace {

/// The cap on `doubt`. A higher one is more robust to an attacker with a kit, and less to noise.
constexpr double kMostDoubt = 3;
/// The witness's weight in a query's sureness, as a multiple of the fitted one.
constexpr double kWeightInSureness = 3;

float size_of(const Image& estimate) {
  return static_cast<float>(cv::norm(estimate.pixels) / std::sqrt(estimate.shape.size()));
}

Answer weighed(const Answer& by_model, double weight, const Answer& by_witness) {
  std::vector<float> scores = by_model.log_probabilities;
  for (std::size_t i = 0; i < scores.size(); ++i) {
    scores[i] =
        std::max(scores[i], kLowestScore) +
        static_cast<float>(weight) * std::max(by_witness.log_probabilities[i], kLowestScore);
  }
  return Answer::from_logits(scores);
}

float sureness_of(const Answer& answer, int label) {
  return std::clamp(static_cast<float>(answer.margin(label)), 4 * kLowestScore, -4 * kLowestScore);
}

}  // namespace

FirstLine::FirstLine(const DefenderKit& kit, double epsilon, Rng secret)
    : purifier_(kit.purifier),
      witness_(kit.witness_weight > 0 ? kit.witness : nullptr),
      weight_(kit.witness_weight),
      epsilon_(epsilon),
      clean_level_(std::max(kit.clean_level.value_or(kit.epsilon.value_or(epsilon) / 5), 1e-6)),
      moves_(kit.moves),
      growth_((moves_ ? *moves_ : MovePlan()).witness_growth),
      overshoot_(moves_ ? static_cast<float>(moves_->overshoot) : 1),
      secret_(secret),
      gradient_draws_(std::make_shared<RandomStreams>(secret.split("gradients"))) {}

bool FirstLine::gets_strong_move(float perturbation) const {
  return perturbation > moves_->threshold * clean_level_;
}

const Calibration& FirstLine::calibration_for(float perturbation) const {
  return gets_strong_move(perturbation) ? moves_->strong_calibration : moves_->mild_calibration;
}

bool FirstLine::looks_clean(float perturbation) const {
  return has_purifier() && perturbation <= clean_level_;
}

double FirstLine::doubt(float perturbation) const {
  return has_purifier() ? std::min(perturbation / clean_level_, kMostDoubt) : 1;
}

double FirstLine::witness_weight(float perturbation) const {
  return weight_ * (1 + growth_ * std::pow(doubt(perturbation), 2));
}

double FirstLine::weight_by_perturbation(float perturbation) const {
  const double now = doubt(perturbation);
  return now < kMostDoubt ? weight_ * 2 * growth_ * now / clean_level_ : 0;
}

Purified FirstLine::purify(const Image& query) const {
  if (!purifier_) {
    return {clamp_to_unit(query), static_cast<float>(rms_distance(query, box_blurred(query, 1)))};
  }
  const Image estimate = purifier_(query);
  return {clip_around(add_scaled(query, -overshoot_, estimate), query, epsilon_),
          size_of(estimate)};
}

Image FirstLine::model_input(const Image& purified, const Image& query) const {
  return clip_around(rounded_to_bytes(purified), query, 2 * epsilon_);
}

Judgment FirstLine::judge(Classifier& model, const Image& query, const Purified& purified,
                          std::uint64_t draw) const {
  const auto after = [&](const Move& move) {
    return model.classify(DrawnMove(move, query.shape, secret_.split(draw)).apply(purified.image));
  };
  Answer by_model = moves_ ? answer_by_plan(*moves_, gets_strong_move(purified.perturbation), after,
                                            [&] { return model.classify(query); })
                           : model.classify(model_input(purified.image, query));
  if (by_model.rejected()) {
    return {by_model};
  }
  if (!witness_) {
    const float sureness = sureness_of(by_model, by_model.label());
    return {std::move(by_model), sureness};
  }
  return combine(by_model, witness_->classify(query), purified.perturbation);
}

Judgment FirstLine::combine(const Answer& by_model, const Answer& by_witness,
                            float perturbation) const {
  Answer answer = weighed(by_model, witness_weight(perturbation), by_witness);
  answer.suspicious = by_model.suspicious;
  answer.level = by_model.level;
  const float sureness =
      sureness_of(weighed(by_model, kWeightInSureness * weight_, by_witness), answer.label());
  return {std::move(answer), sureness};
}

Transformed FirstLine::purify_differentiably(const Image& query) const {
  return {purify(query).image, [*this, query](Image by_purified) {
            return pull_back(query, std::move(by_purified), 0);
          }};
}

Image FirstLine::pull_back(const Image& query, Image by_purified, double by_perturbation) const {
  const auto* purifier = purifier_.target<DifferentiablePurifier>();
  if (purifier == nullptr) {
    return by_purified;
  }
  // purified = clamp(query - clamp(overshoot * estimate, -epsilon, epsilon), 0, 1).
  const auto most = static_cast<float>(epsilon_);
  const Image estimate = purifier->estimate(query);
  const double by_square =
      by_perturbation / (std::max(size_of(estimate), 1e-12F) * query.shape.size());
  Image by_estimate(query.shape);
  for (std::size_t i = 0; i < query.pixels.size(); ++i) {
    const float value = estimate.pixels[i];
    const float unclamped = query.pixels[i] - std::clamp(overshoot_ * value, -most, most);
    float& by_unclamped = by_purified.pixels[i];
    by_unclamped = unclamped < 0 || unclamped > 1 ? 0 : by_unclamped;
    by_estimate.pixels[i] = static_cast<float>(by_square * value) -
                            (std::abs(overshoot_ * value) < most ? overshoot_ * by_unclamped : 0);
  }
  return add_scaled(std::move(by_purified), 1, purifier->backward(query, by_estimate));
}

std::vector<Gradient> FirstLine::gradients(Classifier& model, std::span<const Image> queries,
                                           const LossSlope& slope) const {
  std::vector<Image> inputs;
  std::vector<float> perturbations;
  std::vector<DrawnMove> drawn;
  // The purified and the raw query, and the answers to them, where the plan compares those.
  std::vector<std::vector<Image>> unmoved(queries.size());
  std::vector<std::vector<Answer>> by_unmoved(queries.size(), std::vector<Answer>(2));
  std::vector<Blend> blends(queries.size());
  for (std::size_t i = 0; i < queries.size(); ++i) {
    const Purified each = purify(queries[i]);
    perturbations.push_back(each.perturbation);
    if (!moves_) {
      inputs.push_back(model_input(each.image, queries[i]));
      continue;
    }
    const bool strong = gets_strong_move(each.perturbation);
    drawn.emplace_back(strong ? moves_->strong : moves_->mild, each.image.shape,
                       gradient_draws_->next());
    inputs.push_back(drawn.back().apply(each.image));
    if (strong && moves_->compares_answers()) {
      unmoved[i] = {rounded_to_bytes(each.image), queries[i]};
      by_unmoved[i] = model.classify(unmoved[i]);
      blends[i] = blend_for(*moves_, by_unmoved[i][0], by_unmoved[i][1]);
    }
  }
  const std::vector<Answer> by_witness =
      witness_ ? witness_->classify(queries) : std::vector<Answer>();
  std::vector<Answer> answers(queries.size());
  std::vector<std::vector<double>> by_scores(queries.size());
  const auto slope_for_model = [&](std::size_t i, const Answer& by_model) {
    const float perturbation = perturbations[i];
    answers[i] =
        blended(blends[i], moves_ ? calibrated(by_model, calibration_for(perturbation)) : by_model,
                by_unmoved[i][0], by_unmoved[i][1]);
    answers[i] = witness_ ? combine(answers[i], by_witness[i], perturbation).answer : answers[i];
    by_scores[i] = slope_by_logits(slope(i, answers[i]), answers[i]);
    return moves_ ? through_calibration(by_scores[i], calibration_for(perturbation)) : by_scores[i];
  };
  std::vector<Gradient> gradients =
      model.gradients(inputs, witness_ || moves_ ? slope_for_model : slope);

  for (std::size_t i = 0; i < queries.size(); ++i) {
    const float perturbation = perturbations[i];
    const auto same_slope = [&](std::size_t /*index*/, const Answer& /*answer*/) {
      return by_scores[i];
    };
    Image& gradient = gradients[i].by_pixel;
    if (witness_ || moves_) {
      gradients[i].answer = answers[i];
    }
    if (moves_) {
      gradient = drawn[i].pull_back(gradient);
    }
    const auto [moved, extrapolation] = blends[i];
    const auto of_unmoved = [&](std::size_t which) {
      return model.gradients({&unmoved[i][which], 1}, same_slope)[0].by_pixel;
    };
    if (moved < 1 || extrapolation > 0) {
      gradient = add_scaled(add_scaled(Image(gradient.shape), moved, gradient),
                            1 - moved + extrapolation, of_unmoved(0));
    }
    const double by_weight =
        witness_ ? std::inner_product(by_scores[i].begin(), by_scores[i].end(),
                                      by_witness[i].log_probabilities.begin(), 0.0, std::plus<>(),
                                      [](double by_score, float score) {
                                        return by_score * std::max(score, kLowestScore);
                                      })
                 : 0;
    gradient = pull_back(queries[i], std::move(gradient),
                         by_weight * weight_by_perturbation(perturbation));
    if (extrapolation > 0) {
      gradient = add_scaled(std::move(gradient), -extrapolation, of_unmoved(1));
    }
    if (witness_ && witness_->has_gradients()) {
      gradient = add_scaled(std::move(gradient), witness_weight(perturbation),
                            witness_->gradients(queries.subspan(i, 1), same_slope)[0].by_pixel);
    }
  }
  return gradients;
}

std::uint64_t hash_of(const Image& image) {
  return XXH3_64bits(image.pixels.data(), image.pixels.size() * sizeof(float));
}

Image rounded_to_bytes(const Image& image) { return from_bytes(image.shape, to_bytes(image)); }

}  // namespace r2b2
