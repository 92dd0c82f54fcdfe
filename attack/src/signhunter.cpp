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
    double best = objective(task, oracle.query(moved_along(task, signs)));
    flip_ever_finer(signs, [&] {
      const double found = objective(task, oracle.query(moved_along(task, signs)));
      const bool keep = found <= best;
      best = keep ? found : best;
      return keep;
    });
  }
};

}  // namespace

std::unique_ptr<AttackMethod> signhunter_attack() { return std::make_unique<SignHunter>(); }

}  // namespace r2b2
