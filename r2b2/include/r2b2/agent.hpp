#pragma once

#include <vector>

#include "r2b2/game.hpp"

namespace r2b2 {

/// A distribution over actions.
struct Mixture {
  std::vector<Action> actions;
  /// One for each action. They sum to 1.
  std::vector<double> weights;
};

/// Chooses one player's action from the shared history. Derive from it for a level-0 strategy of
/// your own.
class Agent {
 public:
  virtual ~Agent() = default;

  /// Draws this round's action. Agents that reason about this one call it too, so it must not
  /// change what later calls return.
  virtual Action choose(const History& history, Rng& rng) = 0;

  /// What another player should expect of this round: by default, `samples` draws.
  virtual Mixture forecast(const History& history, int samples, Rng& rng);

  /// Learns from the round that was just added to the history.
  virtual void observe(const History& /*history*/) {}
};

}  // namespace r2b2
