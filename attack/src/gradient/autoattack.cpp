// AutoAttack's standard order (Croce and Hein 2020), each stage on the images that are left.

#include "attack/counting_oracle.hpp"
#include "gradient/stages.hpp"

namespace r2b2 {
namespace {

constexpr int kSquareQueries = 5000;

/// Reports twice the real budget to Square, which shrinks its squares as its budget is spent.
/// AutoAttack uses Square's schedule for 10,000 queries, but stops halfway.
class FirstHalf : public OracleAdapter {
 public:
  using OracleAdapter::OracleAdapter;

  [[nodiscard]] int queries_left() const override {
    return OracleAdapter::queries_left() + kSquareQueries;
  }
  Reply query(const Image& image) override { return send(image); }
};

/// On the attacker's copy, so that it costs none of the real model's queries.
void run_square_on_copy(WhiteBox& box) {
  const Attack square = make_attack(Spec::parse("square:initial-share=0.8"), {});
  for (AttackedImage& image : box.images()) {
    if (!image.standing()) {
      continue;
    }
    AttackTask task = image.task();
    task.threat.queries = kSquareQueries;
    CountingOracle own(box.copy(), task, box.monitor());
    own.run(
        [&](Oracle& oracle, Rng& rng) {
          FirstHalf half(oracle);
          square(half, rng);
        },
        image.rng().split("square"));
    if (own.adversarial()) {
      image.found_by_square = true;
      image.offer(*own.adversarial(), 0, true);
      image.end_round();
    }
  }
}

class AutoAttack : public GradientAttack {
  void attack(WhiteBox& box) const override {
    // In L1 the original AutoAttack takes 5 untargeted runs, and 5 target classes.
    const bool is_l1 = box.images().front().task().threat.norm == Norm::kL1;
    const StageOptions apgd = is_l1 ? StageOptions{.restarts = 5, .targets = 5} : StageOptions();
    run_apgd(box, Loss::kCrossEntropy, apgd);
    if (box.random()) {
      run_apgd(box, Loss::kDlr, apgd);
      return;
    }
    run_targeted_apgd(box, {.targets = apgd.targets});
    run_targeted_fab(box);
    run_square_on_copy(box);
  }
};

}  // namespace

AttackEntry autoattack_attack() {
  return {.name = "autoattack",
          .summary = "The standard ensemble: apgd, apgd-t, fab-t and square",
          .source = "Croce and Hein 2020",
          .make = [] { return std::make_unique<AutoAttack>(); },
          .attacker = Attacker::kWhiteBox,
          .standard = AttackEntry::Standard::kAlways,
          .norms = {Norm::kLinf, Norm::kL2, Norm::kL1}};
}

}  // namespace r2b2
