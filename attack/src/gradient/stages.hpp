#pragma once

#include "gradient/white_box.hpp"

// The stages of AutoAttack (Croce and Hein 2020). Each is also an attack of its own.
namespace r2b2 {

/// The defaults are those of the standard order.
struct StageOptions {
  int steps = 100;
  int restarts = 1;
  /// How many of the likeliest wrong classes a targeted stage tries.
  int targets = 9;

  void describe(Settings& settings, bool targeted) {
    settings.add("steps", steps, "Gradient steps in each run", {1, 1e6});
    settings.add("restarts", restarts, targeted ? "Runs for each class" : "Runs", {1});
    if (targeted) {
      settings.add("targets", targets, "How many of the likeliest wrong classes are tried", {1});
    }
  }
};

/// One run of APGD in its form for L1.
std::unique_ptr<Climb> l1_climb(AttackedImage& image, Aim aim, int steps);

void run_apgd(WhiteBox& box, Loss loss, const StageOptions& options = {});
void run_targeted_apgd(WhiteBox& box, const StageOptions& options = {});
void run_targeted_fab(WhiteBox& box, const StageOptions& options = {});

/// A targeted stage as an attack.
class TargetedStage : public GradientAttack {
 public:
  using Run = void (*)(WhiteBox&, const StageOptions&);

  explicit TargetedStage(Run stage) : run_(stage) {}

  void describe(Settings& settings) override {
    options_.describe(settings, true);
    GradientAttack::describe(settings);
  }

 private:
  void attack(WhiteBox& box) const override { run_(box, options_); }

  Run run_;
  StageOptions options_;
};

}  // namespace r2b2
