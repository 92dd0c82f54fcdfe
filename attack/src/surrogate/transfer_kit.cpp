// An attacker who knows how defender kits are trained trains one too, and makes adversarial
// examples on surrogates behind it. Each restart ends in one query, whose answer is not used.

#include "attack/attacks.hpp"
#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"
#include "r2b2/error.hpp"
#include "surrogate/guidance.hpp"

namespace r2b2 {
namespace {

class TransferKit : public AttackMethod {
 public:
  void describe(Settings& settings) override {
    settings.add("steps", steps_, "Gradient steps in each restart", {1});
    settings.add("restarts", restarts_, "Examples to send", {1});
  }

  void run(Oracle& oracle, const AttackResources& resources, Rng& rng) const override {
    const AttackTask& task = oracle.task();
    require_surrogates(resources, task, "transfer-kit");
    if (resources.defended_surrogates.empty()) {
      throw InputError("the attack transfer-kit needs a kit of the attacker's own");
    }
    const std::vector<int> rivals = likeliest_rivals(task, resources.defended_surrogates);
    for (int restart = 0; restart < restarts_ && oracle.queries_left() > 0; ++restart) {
      // The first two restarts are untargeted, and each later one aims at one wrong class.
      const int rival = restart < 2 || task.target ? -1 : rivals[(restart - 2) % rivals.size()];
      // A noisy start looks perturbed to the kit, which then relies more on its witness classifier,
      // so the search attacks the witness. A start at the original looks for a change that the kit
      // doesn't notice.
      const Image start =
          moved_along(task, gaussian_noise(task.original.shape, rng), restart == 1 ? 0 : 0.5);
      oracle.query(ascend(task, resources, progress_slope(task, rival), start));
    }
  }

 private:
  [[nodiscard]] Image ascend(const AttackTask& task, const AttackResources& resources,
                             const LossSlope& slope, Image point) const {
    Image momentum(point.shape);
    for (int i = 0; i < steps_; ++i) {
      for (const auto& surrogate : resources.defended_surrogates) {
        const Image gradient = surrogate->gradients({&point, 1}, slope).front().by_pixel;
        momentum = add_scaled(std::move(momentum), 1, unit_length(gradient));
      }
      const double length = 4 * task.threat.epsilon / steps_;
      point = task.project(add_scaled(point, length, unit_step(task, momentum)));
    }
    return point;
  }

  int steps_ = 20;
  int restarts_ = 6;
};

}  // namespace

AttackEntry transfer_kit_attack() {
  return {.name = "transfer-kit",
          .summary = "Makes examples on the surrogates behind the attacker's own kit",
          .source = "this project",
          .make = [] { return std::make_unique<TransferKit>(); },
          .attacker = Attacker::kSurrogate,
          .standard = AttackEntry::Standard::kAgainstFirstLine,
          .needs_scores = false,
          .only_first_queries = true,
          .needs_defended_surrogates = true,
          .has_fainter_forms = true};
}

}  // namespace r2b2
