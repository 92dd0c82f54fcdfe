#pragma once

#include <functional>
#include <vector>

#include "r2b2/random.hpp"

namespace r2b2 {

using Action = std::vector<double>;
/// One action for each player.
using JointAction = std::vector<Action>;

/// What one player may do: a finite set of points, or a box.
class ActionSpace {
 public:
  static ActionSpace box(Action low, Action high);
  static ActionSpace finite(std::vector<Action> points);
  /// `count` evenly spaced numbers from 0 to 1.
  static ActionSpace line(int count);

  [[nodiscard]] int dimension() const { return static_cast<int>(low_.size()); }
  [[nodiscard]] bool is_finite() const { return !points_.empty(); }
  /// Empty for a box.
  [[nodiscard]] const std::vector<Action>& points() const { return points_; }
  /// The corners of the box, or of the smallest one around the points.
  [[nodiscard]] const Action& low() const { return low_; }
  [[nodiscard]] const Action& high() const { return high_; }

  /// The position of a point in `points()`. Throws InputError for any other action.
  [[nodiscard]] int index_of(const Action& action) const;
  /// A uniformly random action.
  Action sample(Rng& rng) const;

 private:
  ActionSpace() = default;

  Action low_;
  Action high_;
  std::vector<Action> points_;
  /// The indices of the points in lexicographic order.
  std::vector<int> sorted_;
};

struct Game {
  /// One for each player.
  std::vector<ActionSpace> spaces;
  /// Each player's payoff for a joint action. Any randomness should come from the generator.
  std::function<std::vector<double>(const JointAction&, Rng&)> payoffs;
};

struct Round {
  JointAction actions;
  std::vector<double> payoffs;
};

/// Every player sees all of it.
using History = std::vector<Round>;

}  // namespace r2b2
