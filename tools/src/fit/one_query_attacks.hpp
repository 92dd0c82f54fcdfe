#pragma once

#include "attack/attacks.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

/// The attacker's actions in the game that fits a defender: each kind of one-query attack, at a
/// quarter, a half and all of epsilon.
class OneQueryAttacks {
 public:
  struct Entry {
    std::string name;
    /// Its kind and its size, each from 0 to 1.
    std::vector<double> action;
    bool uses_gradients;
    Attack attack;
  };

  /// `sources` are the models whose gradients make examples. There may be none.
  OneQueryAttacks(const Dataset& data, const std::vector<std::shared_ptr<Classifier>>& sources,
                  double epsilon);

  [[nodiscard]] const std::vector<Entry>& all() const { return entries_; }
  [[nodiscard]] AttackTask task_for(int image, int queries = 1) const;
  /// The one query that an attack sends for an image, at 8 bits a value.
  [[nodiscard]] Image example(const Attack& attack, int image, Rng rng,
                              const Monitor& monitor) const;

 private:
  const Dataset& data_;
  double epsilon_;
  std::vector<Entry> entries_;
};

}  // namespace r2b2
