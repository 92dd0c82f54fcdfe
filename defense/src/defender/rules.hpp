#pragma once

#include "defender/first_line.hpp"
#include "state/track.hpp"

// The rules for when an earlier query of a track overrules a new one, and for which queries a track
// keeps. They call no model and have no state of their own. docs/defending.md gives the reasons.
namespace r2b2 {

class Rules {
 public:
  Rules(const FirstLine& first_line, double epsilon) : first_line_(first_line), epsilon_(epsilon) {}

  /// The earlier query whose label replaces this query's own, or null.
  [[nodiscard]] const Anchor* overruling(const Track& track, const Anchor& query) const;
  /// Adds the query, and drops the anchor that matters least if there are then too many.
  void keep(Track& track, Anchor query) const;

 private:
  [[nodiscard]] double standing(const Anchor& anchor) const;
  [[nodiscard]] bool could_share_a_ball(const Anchor& a, const Anchor& b) const;
  [[nodiscard]] bool may_overrule(const Anchor& earlier, const Anchor& query) const;

  const FirstLine& first_line_;
  double epsilon_;
};

/// The scores that the track has shown for this label, or null.
const Answer* scores_shown_for(const Track& track, int label);

}  // namespace r2b2
