// APGD in L1 (Croce and Hein 2021): a step moves only the values with the largest gradients. How
// many it moves depends on how many values the best point so far has changed.

#include <algorithm>
#include <cmath>
#include <utility>

#include "data/image/pixels.hpp"
#include "gradient/stages.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

class L1Climb : public Climb {
 public:
  L1Climb(AttackedImage& image, Aim aim, int steps)
      : Climb(image.task(), aim, random_start(image.task(), image.rng())),
        ball_(image.task()),
        steps_(steps) {}

  bool advance(Reading reading) override {
    if (best_.pixels.empty() || reading.loss > best_reading_.loss) {
      best_ = point();
      best_reading_ = reading;
    }
    if (taken_ == steps_) {
      return false;
    }
    // It searches balls of 3 and 2 times epsilon first, for 30% of the steps each.
    const int times = steps_ < 10 ? 1 : 3 - std::min(10 * taken_ / (3 * steps_), 2);
    ++taken_;
    if (times != times_) {
      times_ = times;
      ball_.threat.epsilon = times * task().threat.epsilon;
      move_to(ball_.project(std::exchange(best_, {})));
      changed_ = taken_ == 1 ? kFirstShare * point().shape.size() : changed_in(point());
      step_size_ = 1;
      return true;
    }
    Image from = point();
    if (taken_ % std::max(steps_ / 50, 1) == 0 && restarts_at_check()) {
      from = best_;
      reading = best_reading_;
    }
    const Image step =
        sparse_signs(std::move(reading.gradient), static_cast<int>(changed_ / kSparser));
    move_to(ball_.project(add_scaled(std::move(from), step_size_ * ball_.threat.epsilon, step)));
    return true;
  }

 private:
  static constexpr double kFirstShare = 0.3;
  /// A step moves this many times fewer values than the best point has changed.
  static constexpr double kSparser = 1.5;

  [[nodiscard]] double changed_in(const Image& image) const {
    const std::vector<float> change = difference(image, ball_.original).pixels;
    return static_cast<double>(std::ssize(change) - std::ranges::count(change, 0.0F));
  }

  /// Steps shrink, unless the best point is still getting sparser.
  bool restarts_at_check() {
    const double before = std::exchange(changed_, changed_in(best_));
    const bool is_sparser = changed_ < 0.95 * before;
    step_size_ = is_sparser ? 1 : std::max(step_size_ / 1.5, 0.1);
    return is_sparser;
  }

  AttackTask ball_;
  int steps_;
  int taken_ = 0;
  int times_ = 0;
  double changed_ = 0;
  /// In radii of the ball.
  double step_size_ = 1;
  Image best_;
  Reading best_reading_;
};

}  // namespace

std::unique_ptr<Climb> l1_climb(AttackedImage& image, Aim aim, int steps) {
  return std::make_unique<L1Climb>(image, aim, steps);
}

}  // namespace r2b2
