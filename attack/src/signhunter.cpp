// Al-Dujaili and O'Reilly (2020): flips the whole sign vector, then its halves, its quarters, ...

#include "attack/src/attacks.hpp"
#include "attack/src/moves.hpp"

namespace r2b2 {
namespace {

class SignHunter : public AttackMethod {
 public:
  void run(Oracle& oracle, const AttackResources& /*resources*/, Rng& /*rng*/) const override {
    const AttackTask& task = oracle.task();
    Image signs(task.original.shape, 1);
    const std::size_t size = signs.pixels.size();
    double best = objective(task, oracle.query(moved_along(task, signs)));
    for (std::size_t parts = 1;; parts = parts >= size ? 1 : 2 * parts) {
      const std::size_t length = (size + parts - 1) / parts;
      for (std::size_t first = 0; first < size; first += length) {
        flip(signs, first, first + length);
        const double found = objective(task, oracle.query(moved_along(task, signs)));
        if (found <= best) {
          best = found;
        } else {
          flip(signs, first, first + length);
        }
      }
    }
  }
};

}  // namespace

std::unique_ptr<AttackMethod> signhunter_attack() { return std::make_unique<SignHunter>(); }

}  // namespace r2b2
