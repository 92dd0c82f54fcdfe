#pragma once

#include "state/track.hpp"

namespace r2b2 {

/// Tells an attack's queries from ordinary copies of a picture, such as recompressed or resized
/// ones and a camera's frames. It asks no model and changes no state.
class Signs {
 public:
  /// `shape` is that of the queries.
  Signs(Shape shape, double epsilon, bool has_purifier);

  /// What a query adds to its track's signs of attack: 1 at most, and below 0 for an ordinary copy.
  [[nodiscard]] double weight_of(const Track& track, const Anchor& query) const;
  /// Whether it may be an accident that a query of this weight gets another label than its track.
  [[nodiscard]] bool excuses(const Track& track, double weight) const;

 private:
  [[nodiscard]] bool is_fully_perturbed(const Anchor& query) const;

  Shape shape_;
  double epsilon_;
  bool has_purifier_;
};

}  // namespace r2b2
