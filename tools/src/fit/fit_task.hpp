#pragma once

#include <chrono>
#include <filesystem>

#include "fit/one_query_attacks.hpp"
#include "models/kit/kit_file.hpp"
#include "r2b2/run.hpp"

namespace r2b2 {

struct FitOptions {
  std::chrono::steady_clock::time_point start = std::chrono::steady_clock::now();
  double minutes = 10;
  /// The share of all images that the defender may get wrong beyond the bare model.
  double max_accuracy_loss = 0.03;
  /// The most rounds of the game. It ends sooner if its share of the time is spent.
  int rounds = 300;
  /// The defender's level of reasoning. The attacker plays at random.
  int level = 1;
  RunOptions run;

  /// The share of the minutes that has passed.
  [[nodiscard]] double spent() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() /
           (60 * minutes);
  }
};

/// What each stage of a fit works on.
struct FitTask {
  std::shared_ptr<Classifier> model;
  const Dataset& data;
  /// The models whose gradients the attacker has: the model itself, or surrogates. May be empty.
  std::vector<std::shared_ptr<Classifier>> sources;
  const OneQueryAttacks& attacks;
  const FitOptions& options;
  /// The user's own witness (a second classifier that votes beside the model), in place of the
  /// kit's. May be null.
  std::shared_ptr<Classifier> witness;

  /// Calls `job(i)` on all threads for each i from 0 on, until there are `count` or this share of
  /// the minutes has passed, but at least `fewest` times. Returns how many it did.
  std::size_t until(double share, std::size_t fewest, std::size_t count, const char* stage,
                    const std::function<void(std::size_t)>& job) const;
};

}  // namespace r2b2
