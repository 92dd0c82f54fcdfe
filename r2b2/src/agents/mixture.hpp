#pragma once

#include <vector>

#include "r2b2/agent.hpp"

namespace r2b2 {

inline Mixture certainly(Action action) { return {{std::move(action)}, {1}}; }

/// Equal weight on each action.
Mixture uniform_mixture(std::vector<Action> actions);

/// `count` indices, drawn by weight.
std::vector<int> draw_indices(const std::vector<double>& weights, int count, Rng& rng);

/// Weights in proportion to exp(score).
std::vector<double> softmax(std::vector<double> scores);

}  // namespace r2b2
