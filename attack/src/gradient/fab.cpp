// The Fast Adaptive Boundary attack (Croce and Hein 2020) in its targeted form. It seeks the
// nearest point of the boundary with one class, and succeeds if that lies in the ball.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/image/pixels.hpp"
#include "gradient/projection.hpp"
#include "gradient/stages.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

class FabClimb : public Climb {
 public:
  FabClimb(const AttackTask& task, int target, Image start, int steps)
      : Climb(task, {Loss::kMargin, target}, std::move(start)), steps_left_(steps) {}

  bool advance(Reading reading) override {
    if (steps_left_ == 0) {
      return false;
    }
    const Image& original = task().original;
    const Image& x = point();
    const Image back = difference(original, x);
    if (reading.margin < 0 && has_stepped_) {
      has_stepped_ = false;
      move_to(add_scaled(original, -kStepBack, back));
      return true;
    }
    // The boundary is taken for the plane on which the linearized margin is 0.
    const Image& normal = reading.gradient;
    const double at_original = std::inner_product(normal.pixels.begin(), normal.pixels.end(),
                                                  back.pixels.begin(), reading.loss);
    const Image from_x = shortest_step(x, normal, -reading.loss, task().threat.norm);
    const Image from_original = shortest_step(original, normal, -at_original, task().threat.norm);
    const double near = length_of(from_x);
    const double bias = std::min(near / (near + length_of(from_original)), kMostBias);
    const Image onward = add_scaled(x, kOvershoot, from_x);
    const Image anew = add_scaled(original, kOvershoot, from_original);
    move_to(clamp_to_unit(add_scaled(onward, bias, difference(anew, onward))));
    has_stepped_ = true;
    --steps_left_;
    return true;
  }

 private:
  static constexpr double kOvershoot = 1.05;
  /// The most weight that the step from the original gets.
  static constexpr double kMostBias = 0.1;
  /// The share of its distance that a point keeps after a success.
  static constexpr double kStepBack = 0.9;

  /// The step's norm, kept above 0 so that it can be divided by.
  [[nodiscard]] double length_of(const Image& step) const {
    return std::max(distance_in(task().threat.norm, step, Image(step.shape)), 1e-8);
  }

  int steps_left_;
  bool has_stepped_ = false;
};

}  // namespace

void run_targeted_fab(WhiteBox& box, const StageOptions& options) {
  box.for_each_target(
      options.targets, options.restarts, [&](AttackedImage& image, int target, int restart) {
        const AttackTask& task = image.task();
        Image start = restart == 0 ? task.original : random_start(task, image.rng(), 0.5);
        return std::make_unique<FabClimb>(task, target, std::move(start), options.steps);
      });
}

AttackEntry targeted_fab_attack() {
  return {.name = "fab-t",
          .summary = "Seeks the nearest boundary with the likeliest classes",
          .source = "Croce and Hein 2020",
          .make = [] { return std::make_unique<TargetedStage>(run_targeted_fab); },
          .attacker = Attacker::kWhiteBox,
          .norms = {Norm::kLinf, Norm::kL2, Norm::kL1}};
}

}  // namespace r2b2
