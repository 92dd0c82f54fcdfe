#pragma once

#include <cmath>
#include <numeric>
#include <string>
#include <vector>

#include "r2b2/classifier.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

/// Carries a loss's slope by the log-probabilities of `answer` back through the log-softmax.
inline std::vector<double> slope_by_logits(std::vector<double> slope, const Answer& answer) {
  if (slope.size() != answer.log_probabilities.size()) {
    throw InputError("the loss has a slope for " + std::to_string(slope.size()) +
                     " classes, but the model has " +
                     std::to_string(answer.log_probabilities.size()));
  }
  const double total = std::accumulate(slope.begin(), slope.end(), 0.0);
  for (std::size_t i = 0; i < slope.size(); ++i) {
    slope[i] -= total * std::exp(double{answer.log_probabilities[i]});
  }
  // The slopes sum to 0. Deriving the top class's slope from that keeps it accurate where its
  // probability rounds to 1.
  double& top = slope[answer.label()];
  top = 0;
  top = -std::accumulate(slope.begin(), slope.end(), 0.0);
  return slope;
}

}  // namespace r2b2
