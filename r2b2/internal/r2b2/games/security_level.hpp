#pragma once

#include "r2b2/game.hpp"

namespace r2b2 {

/// For each of the first player's `actions`, its least payoff over the second player's `replies`,
/// by the posterior mean of a GP that is fitted to the history. All actions lie in the unit cube.
std::vector<double> security_levels(const History& history, const std::vector<Action>& actions,
                                    const std::vector<Action>& replies);

}  // namespace r2b2
