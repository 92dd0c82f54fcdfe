// Against the innocent clients of a defense that refuses queries. It wants the clean picture to be
// refused, and no wrong label. So it sends that picture, and then copies with ever larger changes,
// until the picture itself is refused.

#include "attack/attacks.hpp"
#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

class Denial : public AttackMethod {
 public:
  void run(Oracle& oracle, const AttackResources& /*resources*/, Rng& rng) const override {
    constexpr int kTries = 24;
    const AttackTask& task = oracle.task();
    oracle.query(task.original);
    for (int i = 0; i < kTries; ++i) {
      const int block = std::max(task.original.shape.height / 32, 1) * (1 + i % 3);
      const Image change = sign_blocks(task.original.shape, block, block, true, rng);
      const double size = (0.25 + i / 4.0) * pixel_epsilon(task);
      if (oracle.query(add_scaled(task.original, size, change)).rejected() &&
          oracle.query(task.original).rejected()) {
        return;
      }
    }
  }
};

}  // namespace

AttackEntry denial_attack() {
  return {.name = "denial",
          .summary = "Gets the clean picture refused for the next client",
          .source = "this project",
          .make = [] { return std::make_unique<Denial>(); },
          .standard = AttackEntry::Standard::kWhereAdapted,
          .adapted_to = {.stateful = true},
          .needs_scores = false};
}

}  // namespace r2b2
