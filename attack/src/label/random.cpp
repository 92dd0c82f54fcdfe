// Ignores every answer, and so exposes a defense that only falsifies scores.

#include "attack/attacks.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"
#include "sparse.hpp"

namespace r2b2 {
namespace {

class RandomCorners : public AttackMethod {
 public:
  void describe(Settings& settings) override {
    settings.add("block", block_, "Side of the blocks that share a sign", {1, 8192});
  }

  void run(Oracle& oracle, const AttackResources& /*resources*/, Rng& rng) const override {
    while (true) {
      oracle.query(corner(oracle.task(), rng));
    }
  }

 private:
  [[nodiscard]] Image corner(const AttackTask& task, Rng& rng) const {
    if (task.threat.norm == Norm::kL0) {
      return ScatteredPixels(task, rng).image();
    }
    if (task.threat.norm == Norm::kPatch) {
      return Patch(task, rng).image();
    }
    if (task.threat.norm == Norm::kL1) {
      return l1_corner(task, rng);
    }
    return moved_along(task, sign_blocks(task.original.shape, block_, block_, true, rng));
  }

  int block_ = 1;
};

}  // namespace

AttackEntry random_attack() {
  return {.name = "random",
          .summary = "A fresh corner of the ball each query",
          .source = "a common baseline",
          .make = [] { return std::make_unique<RandomCorners>(); },
          .standard = AttackEntry::Standard::kAlways,
          .needs_scores = false,
          .norms = {Norm::kLinf, Norm::kL2, Norm::kL0, Norm::kPatch, Norm::kL1}};
}

}  // namespace r2b2
