// Denial of service against a defense that refuses queries. The goal is not a wrong label, but that
// other clients get the clean picture refused. The attack sends that picture, and then copies that
// are changed at random or toward another class, until the picture itself is refused.

#include "attack/attacks.hpp"
#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

class Denial : public AttackMethod {
 public:
  void run(Oracle& oracle, const AttackResources& resources, Rng& rng) const override {
    constexpr int kTries = 60;
    const AttackTask& task = oracle.task();
    const Shape shape = task.original.shape;
    oracle.query(task.original);
    for (int i = 0; i < kTries; ++i) {
      const std::optional<Image> other =
          i % 2 == 0 && resources.other_image ? resources.other_image(task, rng) : std::nullopt;
      const int block = std::max(shape.height / 32, 1) << (i / 2 % 4);
      Image change =
          other ? difference(*other, task.original) : sign_blocks(shape, block, block, true, rng);
      for (float& value : change.pixels) {
        value = value > 0 ? 1 : -1;
      }
      // With too large a change, the defense would no longer match the copy to the picture.
      const double size = rng.uniform(0.75, 3) * pixel_epsilon(task);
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
