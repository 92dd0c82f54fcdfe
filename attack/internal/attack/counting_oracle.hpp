#pragma once

#include <cmath>
#include <limits>
#include <optional>

#include "r2b2/attack.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

/// Whether epsilon counts pixels rather than measuring a distance.
inline bool counts_pixels(Norm norm) { return norm == Norm::kL0 || norm == Norm::kPatch; }

/// Whether an answer is what the attacker wants. A rejection never is.
bool meets_goal(const AttackTask& task, const Answer& answer);

/// How far an answer is from the task's goal, in log-probability. Negative once the goal is met.
double trailing_margin(const AttackTask& task, const Answer& answer);

/// What the task's attacker may learn of an answer.
Reply reply_to(const AttackTask& task, Answer answer);

/// The oracle in front of a real classifier.
class CountingOracle : public Oracle {
 public:
  CountingOracle(Classifier& classifier, AttackTask task, Monitor monitor = {});

  /// Runs the attack to its end.
  void run(const Attack& attack, Rng rng);
  /// Ends the attack after so many queries, though it has planned for the whole budget.
  void cut_short_after(int queries) { most_queries_ = queries; }

  [[nodiscard]] const AttackTask& task() const override { return task_; }
  [[nodiscard]] int queries_left() const override { return task_.threat.queries - queries_; }
  Reply query(const Image& image) override;

  [[nodiscard]] int queries() const { return queries_; }
  [[nodiscard]] int rejections() const { return rejections_; }
  /// Whether the defense took any query for part of an attack.
  [[nodiscard]] bool detected() const { return detected_; }
  /// The query inside the ball that met the goal, just as it was sent.
  [[nodiscard]] const std::optional<Image>& adversarial() const { return adversarial_; }
  [[nodiscard]] int adversarial_label() const { return adversarial_label_; }
  /// The lowest `trailing_margin` of any query inside the ball, even if the access hides scores.
  [[nodiscard]] double least_margin() const { return least_margin_; }

 private:
  [[nodiscard]] bool in_ball(const Image& image) const;
  [[nodiscard]] Image quantized(const Image& image) const;

  Classifier& classifier_;
  AttackTask task_;
  Monitor monitor_;
  int most_queries_ = std::numeric_limits<int>::max();
  double least_margin_ = std::numeric_limits<double>::infinity();
  int queries_ = 0;
  int rejections_ = 0;
  bool detected_ = false;
  std::optional<Image> adversarial_;
  int adversarial_label_ = -1;
};

/// An oracle that stands between an attack and another oracle, to adapt the attack to a defense.
class OracleAdapter : public Oracle {
 public:
  explicit OracleAdapter(Oracle& inner) : inner_(inner) {}

  [[nodiscard]] const AttackTask& task() const override { return inner_.task(); }
  [[nodiscard]] int queries_left() const override { return inner_.queries_left(); }

 protected:
  Reply send(const Image& image) { return inner_.query(image); }

 private:
  Oracle& inner_;
};

/// Shows an attack a smaller ball than the real one. A defense may not notice so faint a change.
class FainterOracle : public OracleAdapter {
 public:
  FainterOracle(Oracle& inner, double strength) : OracleAdapter(inner), task_(inner.task()) {
    const double epsilon = strength * task_.threat.epsilon;
    task_.threat.epsilon = counts_pixels(task_.threat.norm) ? std::ceil(epsilon) : epsilon;
  }

  [[nodiscard]] const AttackTask& task() const override { return task_; }
  Reply query(const Image& image) override { return send(image); }

 private:
  AttackTask task_;
};

}  // namespace r2b2
