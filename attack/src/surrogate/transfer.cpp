// Examples that are made on other models. Each restart ends in one query, whose answer is not used.
// With surrogates it follows all of them (Liu et al. 2017), with momentum (Dong et al. 2018), over
// changed views of the image. Without, it is projected gradient descent (Madry et al. 2018).

#include <algorithm>

#include "attack/attacks.hpp"
#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"
#include "surrogate/guidance.hpp"
#include "surrogate/warp.hpp"

namespace r2b2 {
namespace {

using DrawWarp = Warp (*)(Shape, Rng&);

/// The surrogate's gradient at `point`, summed over `copies` randomly warped views of the point. A
/// perturbation that survives warping is less specific to the surrogate, and transfers better.
Image gradient_over_views(Classifier& surrogate, const Image& point, const LossSlope& slope,
                          DrawWarp draw_warp, int copies, Rng& rng) {
  std::vector<Warp> warps;
  std::vector<Image> views;
  warps.reserve(copies);
  views.reserve(copies);
  for (int i = 0; i < copies; ++i) {
    views.push_back(warps.emplace_back(draw_warp(point.shape, rng)).apply(point));
  }
  const std::vector<Gradient> gradients = surrogate.gradients(views, slope);
  Image sum(point.shape);
  for (int i = 0; i < copies; ++i) {
    sum = add_scaled(std::move(sum), 1, warps[i].pull_back(gradients[i].by_pixel));
  }
  return sum;
}

class Transfer : public AttackMethod {
 public:
  void describe(Settings& settings) override {
    settings.add("steps", steps_, "Gradient steps in each restart", {1});
    settings.add("restarts", restarts_, "Examples to send: 6 with surrogates, 3 without", {1});
    settings.add("copies", copies_, "Changed views for each step and surrogate", {1, 1024});
  }

  void run(Oracle& oracle, const AttackResources& resources, Rng& rng) const override {
    if (resources.surrogates.empty() && resources.margin_gradient) {
      descend_plainly(oracle, resources, rng);
      return;
    }
    const AttackTask& task = oracle.task();
    require_surrogates(resources, task, "transfer");
    const std::vector<int> rivals = likeliest_rivals(task, resources.surrogates);
    const int restarts = restarts_.value_or(kRestartsWithSurrogates);
    for (int restart = 0; restart < restarts && oracle.queries_left() > 0; ++restart) {
      // Jitter suits small images, and shuffled blocks large ones. The first two restarts try one
      // each, untargeted. Each later restart aims at one wrong class.
      const DrawWarp draw_warp = restart % 3 == 1 ? Warp::block_shuffle : Warp::jitter;
      const int rival = restart < 2 || task.target ? -1 : rivals[(restart - 2) % rivals.size()];
      oracle.query(ascend(task, resources, progress_slope(task, rival), draw_warp, rng));
    }
  }

 private:
  static constexpr int kRestartsWithSurrogates = 6;
  static constexpr int kPlainRestarts = 3;

  /// All steps together can cross the ball, with some to spare.
  [[nodiscard]] double step_length(const AttackTask& task) const {
    return 2.5 * task.threat.epsilon / steps_;
  }

  [[nodiscard]] Image ascend(const AttackTask& task, const AttackResources& resources,
                             const LossSlope& slope, DrawWarp draw_warp, Rng& rng) const {
    Image point = task.original;
    Image momentum(point.shape);
    for (int i = 0; i < steps_; ++i) {
      for (const auto& surrogate : resources.surrogates) {
        const Image gradient =
            gradient_over_views(*surrogate, point, slope, draw_warp, copies_, rng);
        // Normalized, so that a surrogate with larger logits doesn't outweigh the others.
        momentum = add_scaled(std::move(momentum), 1, unit_length(gradient));
      }
      point = task.project(add_scaled(point, step_length(task), unit_step(task, momentum)));
    }
    return point;
  }

  void descend_plainly(Oracle& oracle, const AttackResources& resources, Rng& rng) const {
    const AttackTask& task = oracle.task();
    const double step = step_length(task);
    for (int restart = 0; restart < restarts_.value_or(kPlainRestarts); ++restart) {
      Image point =
          moved_along(task, gaussian_noise(task.original.shape, rng), restart == 0 ? 0 : 0.5);
      for (int i = 0; i < steps_; ++i) {
        const Image gradient = resources.margin_gradient(point, task.target.value_or(task.label));
        point =
            task.project(add_scaled(point, task.target ? step : -step, unit_step(task, gradient)));
      }
      oracle.query(point);
    }
  }

  int steps_ = 10;
  std::optional<int> restarts_;
  int copies_ = 4;
};

}  // namespace

AttackEntry transfer_attack() {
  return {.name = "transfer",
          .summary = "Sends a few examples made on the surrogates",
          .source = "Liu et al. 2017, Dong et al. 2018",
          .make = [] { return std::make_unique<Transfer>(); },
          .attacker = Attacker::kSurrogate,
          .standard = AttackEntry::Standard::kAlways,
          .needs_scores = false,
          .takes_margin_gradient = true,
          .has_fainter_forms = true};
}

}  // namespace r2b2
