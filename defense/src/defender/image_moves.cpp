#include "defense/image_moves.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "data/image/image_file.hpp"
#include "defender/first_line.hpp"

namespace r2b2 {
namespace {

/// The mean of four JPEG copies, each with its grid of blocks in another place. That removes as
/// much of a perturbation as one copy does, without the edges of blocks, which cost a model
/// accuracy.
Image compressed_without_blocks(const Image& image, int quality) {
  constexpr std::array<std::pair<int, int>, 4> kShifts = {{{0, 0}, {4, 4}, {2, 6}, {6, 2}}};
  const auto [channels, height, width] = image.shape;
  Image mean(image.shape);
  for (const auto& [top, left] : kShifts) {
    Image padded({channels, height + top, width + left});
    for (int channel = 0; channel < channels; ++channel) {
      for (int row = 0; row < height + top; ++row) {
        const float* source =
            &image.pixels[std::size_t{1} * width * (channel * height + std::max(row - top, 0))];
        std::copy_n(source, width, std::fill_n(&padded.at(channel, row, 0), left, *source));
      }
    }
    Image copy = decode_image(encode_jpeg(padded, quality), "the compressed query");
    for (int channel = 0; channel < channels; ++channel) {
      for (int row = 0; row < height; ++row) {
        float* sum = &mean.at(channel, row, 0);
        std::transform(sum, sum + width, &copy.at(channel, row + top, left), sum,
                       [](float so_far, float value) { return so_far + value / 4; });
      }
    }
  }
  return mean;
}

/// What purifying added to each score. A score under -1000 stands for a probability of 0, and says
/// nothing of the difference. kLowestScore won't do: an attack drives the true class far below it.
std::vector<float> gains_from_purifying(const Answer& to_purified, const Answer& to_raw) {
  std::vector<float> gains = to_raw.log_probabilities;
  std::ranges::transform(to_purified.log_probabilities, gains, gains.begin(),
                         [](float after, float before) {
                           return std::min(after, before) > -1000 ? after - before : 0;
                         });
  return gains;
}

}  // namespace

DrawnMove::DrawnMove(const Move& move, Shape shape, Rng rng) : move_(move) {
  const double share = rng.uniform(move.zoom, (1 + move.zoom) / 2);
  const auto sources = [&](int length) {
    const double start = rng.uniform() * (1 - share) * length;
    std::vector<Source> all;
    for (int i = 0; i < length; ++i) {
      const double place = std::clamp(start + (i + 0.5) * share - 0.5, 0.0, length - 1.0);
      const auto first = static_cast<int>(place);
      all.push_back({first, std::min(first + 1, length - 1), static_cast<float>(place - first)});
    }
    return all;
  };
  rows_ = sources(shape.height);
  columns_ = sources(shape.width);
  if (move.mirror) {
    std::ranges::reverse(columns_);
  }
}

Image DrawnMove::apply(Image image) const {
  if (move_.quality > 0) {
    image = compressed_without_blocks(image, move_.quality);
  }
  if (move_.zoom == 1 && !move_.mirror) {
    return rounded_to_bytes(image);
  }
  Image moved(image.shape);
  float* next = moved.pixels.data();
  std::vector<float> line(image.shape.width);
  for (int channel = 0; channel < image.shape.channels; ++channel) {
    for (const Source& row : rows_) {
      const float* upper = &image.at(channel, row.first, 0);
      std::transform(upper, upper + line.size(), &image.at(channel, row.second, 0), line.begin(),
                     [&](float a, float b) { return a + row.share * (b - a); });
      for (const auto& [first, second, share] : columns_) {
        *next++ = line[first] + share * (line[second] - line[first]);
      }
    }
  }
  return rounded_to_bytes(moved);
}

Image DrawnMove::pull_back(const Image& gradient) const {
  Image back(gradient.shape);
  const float* next = gradient.pixels.data();
  std::vector<float> line(gradient.shape.width);
  for (int channel = 0; channel < gradient.shape.channels; ++channel) {
    for (const Source& row : rows_) {
      std::ranges::fill(line, 0);
      for (const auto& [first, second, share] : columns_) {
        line[first] += (1 - share) * *next;
        line[second] += share * *next++;
      }
      for (int column = 0; column < gradient.shape.width; ++column) {
        back.at(channel, row.first, column) += (1 - row.share) * line[column];
        back.at(channel, row.second, column) += row.share * line[column];
      }
    }
  }
  return back;
}

std::vector<float> centered_scores(const Answer& answer) {
  std::vector<float> scores = answer.log_probabilities;
  std::ranges::for_each(scores, [](float& score) { score = std::max(score, kLowestScore); });
  const float mean = std::reduce(scores.begin(), scores.end()) / static_cast<float>(scores.size());
  std::ranges::for_each(scores, [&](float& score) { score -= mean; });
  return scores;
}

Answer calibrated(Answer answer, const Calibration& calibration) {
  if (calibration.biases.empty() || answer.rejected()) {
    return answer;
  }
  const std::vector<float> scores = centered_scores(answer);
  std::vector<float> logits = scores;
  for (std::size_t i = 0; i < logits.size(); ++i) {
    logits[i] += std::inner_product(scores.begin(), scores.end(),
                                    &calibration.weights[i * scores.size()], calibration.biases[i]);
  }
  return {Answer::from_logits(logits).log_probabilities, answer.suspicious, {}, answer.level};
}

Blend blend_for(const MovePlan& plan, const Answer& to_purified, const Answer& to_raw) {
  /// The moved answer's weight where the perturbation seems to be noise. A small weight is right
  /// more often than 0 or 1.
  constexpr double kAgainstNoise = 1.0 / 3;
  /// The weight `kAgainstNoise` hardly ever overturns a larger margin, so that pass is skipped.
  constexpr double kSureMargin = 2;
  if (to_purified.rejected() || to_raw.rejected()) {
    return {};
  }
  const std::vector<float> gains = gains_from_purifying(to_purified, to_raw);
  const int label = to_raw.label();
  const double aim =
      std::reduce(gains.begin(), gains.end()) / static_cast<double>(gains.size()) - gains[label];
  if (plan.least_aim == 0 || aim > plan.least_aim ||
      to_purified.log_probabilities[label] < kLowestScore) {
    return {.extrapolation = plan.extrapolation};
  }
  return {.moved = to_purified.margin(label) > kSureMargin ? 0 : kAgainstNoise};
}

Answer blended(Blend blend, Answer to_moved, const Answer& to_purified, const Answer& to_raw) {
  if (blend.moved == 0) {
    return to_purified;
  }
  if (to_moved.rejected() || (blend.moved == 1 && blend.extrapolation == 0)) {
    return to_moved;
  }
  std::vector<float> logits = gains_from_purifying(to_purified, to_raw);
  for (std::size_t i = 0; i < logits.size(); ++i) {
    const float moved = to_moved.log_probabilities[i];
    const double mean = blend.moved == 1
                            ? moved
                            : std::lerp(std::max(to_purified.log_probabilities[i], kLowestScore),
                                        std::max(moved, kLowestScore), blend.moved);
    logits[i] = static_cast<float>(mean + blend.extrapolation * logits[i]);
  }
  return {Answer::from_logits(logits).log_probabilities, to_moved.suspicious, {}, to_moved.level};
}

Answer answer_by_plan(const MovePlan& plan, bool looks_perturbed,
                      const std::function<Answer(const Move&)>& after,
                      const std::function<Answer()>& raw) {
  if (!looks_perturbed) {
    return calibrated(after(plan.mild), plan.mild_calibration);
  }
  const auto to_moved = [&] { return calibrated(after(plan.strong), plan.strong_calibration); };
  if (!plan.compares_answers()) {
    return to_moved();
  }
  const Answer to_purified = after({});
  const Answer to_raw = raw();
  const Blend blend = blend_for(plan, to_purified, to_raw);
  return blended(blend, blend.moved > 0 ? to_moved() : Answer(), to_purified, to_raw);
}

std::vector<double> through_calibration(std::vector<double> slope, const Calibration& calibration) {
  const std::vector<double> given = slope;
  for (std::size_t i = 0; i < calibration.weights.size(); ++i) {
    slope[i % given.size()] += calibration.weights[i] * given[i / given.size()];
  }
  const double mean = std::reduce(slope.begin(), slope.end()) / static_cast<double>(slope.size());
  std::ranges::for_each(slope,
                        [&](double& each) { each -= calibration.weights.empty() ? 0 : mean; });
  return slope;
}

}  // namespace r2b2
