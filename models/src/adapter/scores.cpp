#include "models/adapter/scores.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// How far from 1 a row of probabilities may sum. Those that were rounded to 8 bits or to a few
/// decimals can each be off by half a step.
double tolerance_of_sum(std::span<const float> row) {
  constexpr double kHalfPrecision = 0.01;
  for (const double steps : {100, 255, 256, 1000, 10000}) {
    if (std::ranges::all_of(
            row, [&](double x) { return std::abs(x * steps - std::round(x * steps)) < 1e-3; })) {
      return kHalfPrecision + static_cast<double>(row.size()) / (2 * steps);
    }
  }
  return kHalfPrecision;
}

}  // namespace

std::optional<ModelOptions::Outputs> kind_of_scores(std::span<const float> scores, int length) {
  using enum ModelOptions::Outputs;
  const bool in_unit = std::ranges::all_of(scores, [](float x) { return x >= 0 && x <= 1.001F; });
  bool falls_short = false;
  for (std::size_t start = 0; start < scores.size(); start += length) {
    const std::span<const float> row = scores.subspan(start, length);
    const double sum = std::accumulate(row.begin(), row.end(), 0.0, [&](double total, double x) {
      return total + (in_unit ? x : std::exp(x));
    });
    if (in_unit ? sum - 1 > tolerance_of_sum(row) : !(length > 1 && std::abs(sum - 1) < 5e-3)) {
      return kLogits;
    }
    // A row that sums to under 1 may be small logits, or probabilities with some classes left out.
    falls_short = falls_short || (in_unit && length > 1 && 1 - sum > tolerance_of_sum(row));
  }
  return falls_short ? std::nullopt : std::optional(in_unit ? kProbabilities : kLogProbabilities);
}

std::vector<float> logits_from(std::span<const float> scores, ModelOptions::Outputs kind) {
  using enum ModelOptions::Outputs;
  std::vector<float> logits(scores.begin(), scores.end());
  if (scores.size() == 1) {
    logits.insert(logits.begin(), kind == kProbabilities      ? std::max(1 - scores[0], 0.0F)
                                  : kind == kLogProbabilities ? std::log(-std::expm1(scores[0]))
                                                              : 0);
  }
  if (kind == kProbabilities) {
    std::ranges::transform(logits, logits.begin(), [](float x) { return std::log(x); });
  }
  return logits;
}

Answer answer_for_label(float label, int classes) {
  if (!(label >= 0 && label < static_cast<float>(classes))) {
    throw ModelError(fmt::format(
        "the model returned the label {}, but is known to have only {} classes. Give --classes.",
        label, classes));
  }
  std::vector<float> logits(classes, -INFINITY);
  logits[static_cast<int>(label)] = 0;
  return Answer::from_logits(logits);
}

}  // namespace r2b2
