// Auto-PGD (Croce and Hein 2020, algorithm 1): PGD with momentum, and a step size that halves when
// the loss stops rising.

#include <algorithm>
#include <utility>

#include "data/image/pixels.hpp"
#include "gradient/stages.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

class ApgdClimb : public Climb {
 public:
  ApgdClimb(AttackedImage& image, Aim aim, int steps)
      : Climb(image.task(), aim, random_start(image.task(), image.rng())),
        steps_(steps),
        step_size_(2 * image.task().threat.epsilon),
        period_(percent_of_steps(22)) {}

  bool advance(Reading reading) override {
    if (taken_ == steps_) {
      return false;
    }
    rises_ += taken_ > 0 && reading.loss > last_loss_ ? 1 : 0;
    last_loss_ = reading.loss;
    Iterate current{point(), std::move(reading)};
    if (taken_ == 0 || current.reading.loss > best_.reading.loss) {
      best_ = current;
      best_has_risen_ = taken_ > 0;
    }
    if (taken_ == last_check_ + period_ && halves_at_check()) {
      step_size_ /= 2;
      current = best_;
    }
    const Image& x = current.point;
    Image next = task().project(
        add_scaled(x, step_size_, unit_step(task(), std::move(current.reading.gradient))));
    if (taken_++ > 0) {
      next = task().project(add_scaled(add_scaled(x, 1 - kMomentum, difference(next, x)), kMomentum,
                                       difference(x, previous_)));
    }
    previous_ = std::move(current.point);
    move_to(std::move(next));
    return true;
  }

 private:
  static constexpr double kMomentum = 0.25;
  /// The step halves unless the loss rose in more than this share of the steps.
  static constexpr double kShareOfRises = 0.75;

  struct Iterate {
    Image point;
    Reading reading;
  };

  [[nodiscard]] int percent_of_steps(int percent) const {
    return std::max(steps_ * percent / 100, 1);
  }

  /// Of 100 steps, the checks come after 22, 41, 57, 70, 80, 87, 93 and 99.
  bool halves_at_check() {
    halved_ = rises_ <= kShareOfRises * period_ || (!halved_ && !best_has_risen_);
    rises_ = 0;
    best_has_risen_ = false;
    last_check_ = taken_;
    period_ = std::max(period_ - percent_of_steps(3), percent_of_steps(6));
    return halved_;
  }

  int steps_;
  double step_size_;
  int period_;
  int taken_ = 0;
  int last_check_ = 0;
  int rises_ = 0;
  double last_loss_ = 0;
  bool halved_ = false;
  bool best_has_risen_ = false;
  Image previous_;
  Iterate best_;
};

std::unique_ptr<Climb> apgd_climb(AttackedImage& image, Aim aim, int steps) {
  return image.task().threat.norm == Norm::kL1 ? l1_climb(image, aim, steps)
                                               : std::make_unique<ApgdClimb>(image, aim, steps);
}

class Apgd : public GradientAttack {
 public:
  void describe(Settings& settings) override {
    options_.describe(settings, false);
    describe_loss(settings, loss_);
    GradientAttack::describe(settings);
  }

 private:
  void attack(WhiteBox& box) const override { run_apgd(box, loss_, options_); }

  StageOptions options_;
  Loss loss_ = Loss::kCrossEntropy;
};

}  // namespace

void run_apgd(WhiteBox& box, Loss loss, const StageOptions& options) {
  for (int restart = 0; restart < options.restarts; ++restart) {
    box.round([&](AttackedImage& image, Climbs& climbs) {
      climbs.push_back(apgd_climb(image, Aim{loss}, options.steps));
    });
  }
}

void run_targeted_apgd(WhiteBox& box, const StageOptions& options) {
  box.for_each_target(options.targets, options.restarts,
                      [&](AttackedImage& image, int target, int /*restart*/) {
                        return apgd_climb(image, Aim{Loss::kDlr, target}, options.steps);
                      });
}

AttackEntry apgd_attack() {
  return {.name = "apgd",
          .summary = "PGD that sets its own step size",
          .source = "Croce and Hein 2020",
          .make = [] { return std::make_unique<Apgd>(); },
          .attacker = Attacker::kWhiteBox,
          .norms = {Norm::kLinf, Norm::kL2, Norm::kL1},
          .has_fainter_forms = true};
}

AttackEntry targeted_apgd_attack() {
  return {.name = "apgd-t",
          .summary = "APGD on the DLR loss toward the likeliest classes",
          .source = "Croce and Hein 2020",
          .make = [] { return std::make_unique<TargetedStage>(run_targeted_apgd); },
          .attacker = Attacker::kWhiteBox,
          .norms = {Norm::kLinf, Norm::kL2, Norm::kL1}};
}

}  // namespace r2b2
