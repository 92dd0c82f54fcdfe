#pragma once

#include <functional>
#include <optional>

#include "r2b2/image.hpp"
#include "r2b2/random.hpp"

namespace r2b2 {

enum class Norm {
  kLinf,
  kL2,
  /// Epsilon is how many pixels may change, each in any way.
  kL0,
  /// Epsilon is the side, in pixels, of one square that may change in any way.
  kPatch,
  /// Epsilon bounds the sum of all changes.
  kL1
};

/// What the model's API reveals.
enum class Access {
  kScores,
  kTopK,
  kLabel,
  /// Every score, and the gradients of the model and its defense.
  kGradients
};

/// What the attacker has. Each kind may also use the attacks of the kinds listed before it.
enum class Attacker {
  /// Has the model's API.
  kQueries,
  /// Also has other models for the same task.
  kSurrogate,
  /// Also has the weights of the model and of its defense, but not their seed.
  kWhiteBox
};

/// What an attacker may do.
struct Threat {
  Norm norm = Norm::kLinf;
  /// The radius of the ball, for pixels in [0, 1].
  double epsilon = 8.0 / 255;
  /// Every image that is sent counts as one.
  int queries = 500;
  Access access = Access::kScores;
  /// How many scores `Access::kTopK` reveals.
  int top_k = 5;
  /// Rounds every query to 8 bits.
  bool quantize = false;
};

/// What an attacker is to do.
struct AttackTask {
  Image original;
  int label = 0;
  /// The label to obtain. Without it, any wrong one will do.
  std::optional<int> target;
  Threat threat;

  /// The nearest point that is in the ball and in [0, 1].
  [[nodiscard]] Image project(Image image) const;
  /// From the original, in the unit of the threat's epsilon.
  [[nodiscard]] double distance(const Image& image) const;
};

/// What an attacker learns from a query.
struct Reply {
  /// -1 for a rejection.
  int label = -1;
  /// The label is wrong, or is the target. The query may be outside the ball.
  bool adversarial = false;
  /// How far the answer is from the attacker's goal, in log-probability: negative once adversarial,
  /// infinite for a rejection, and 1 or -1 where only the label is revealed.
  double margin = 0;
  /// Cross-entropy, signed so that the attacker wants it low.
  double loss = 0;
  /// The class that `margin` is measured against, or -1 where the access hides it.
  int rival = -1;

  [[nodiscard]] bool rejected() const { return label < 0; }
};

/// An attack's only view of a classifier. It counts the queries and judges success.
class Oracle {
 public:
  /// Thrown by `query` once the model is fooled or the budget is spent. Attacks must not catch it.
  struct Finished {};

  virtual ~Oracle() = default;

  [[nodiscard]] virtual const AttackTask& task() const = 0;
  [[nodiscard]] virtual int queries_left() const = 0;
  /// Sends the image, clamped to [0, 1].
  virtual Reply query(const Image& image) = 0;
};

/// Queries until the oracle ends it, or until it has nothing more to try. Safe across threads.
using Attack = std::function<void(Oracle&, Rng&)>;

}  // namespace r2b2
