#pragma once

#include <limits>
#include <vector>

#include "attack/batch_attack.hpp"

namespace r2b2 {

/// One image under a white-box attack. The attacker searches on a copy of the model, and this
/// decides which of the points found there are worth a query of the real one.
class AttackedImage {
 public:
  /// `clean` is the copy's answer for the original.
  AttackedImage(const BatchMember& member, const Answer& clean);

  [[nodiscard]] const AttackTask& task() const { return oracle_->task(); }
  [[nodiscard]] const Answer& clean() const { return clean_; }
  Rng& rng() { return rng_; }
  /// Whether the oracle takes more queries.
  [[nodiscard]] bool standing() const { return standing_; }

  /// The task's target, or else the `most` likeliest wrong classes, the likeliest first.
  [[nodiscard]] std::vector<int> targets(int most) const;

  void count_pass(const Image& gradient);
  [[nodiscard]] GradientNotes notes() const;

  /// Records a point in the ball, with its `trailing_margin` on the attacker's copy of the model.
  /// With `fools`, the copy clearly gave the wanted answer, and the point may be sent.
  void offer(const Image& point, double margin, bool fools);
  /// Sends the best point since the last call, if it fools the copy and is still held back.
  void end_round();
  /// Sends the best point of all unless it has been sent, and with `repeat` as often as allowed.
  void conclude(bool repeat);

  /// As in `GradientNotes`.
  bool found_by_square = false;

 private:
  struct Candidate {
    Image point;
    double margin = std::numeric_limits<double>::infinity();
    bool sent = false;
  };

  void send(Candidate& candidate);
  void send_pending();

  Oracle* oracle_;
  Rng rng_;
  Answer clean_;
  bool standing_ = true;
  bool refused_ = false;
  Candidate best_;
  /// The best of this round among those that fool the copy.
  Candidate pending_;
  int fooling_offers_ = 0;
  int passes_ = 0;
  int flat_passes_ = 0;
};

/// Whether a point is within the task's epsilon.
bool is_in_ball(const AttackTask& task, const Image& point);

/// A point of the ball as it can be sent: under `quantize`, rounded to 8 bits without leaving it.
Image as_sendable(const AttackTask& task, const Image& point);

}  // namespace r2b2
