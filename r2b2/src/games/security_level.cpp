#include "r2b2/games/security_level.hpp"

#include "r2b2/gp/fit.hpp"

namespace r2b2 {

std::vector<double> security_levels(const History& history, const std::vector<Action>& actions,
                                    const std::vector<Action>& replies) {
  const auto own = static_cast<int>(actions.front().size());
  const auto other = static_cast<int>(replies.front().size());
  const auto joined = [&](const Action& first, const Action& second) {
    Vector point(own + other);
    point << Eigen::Map<const Vector>(first.data(), own),
        Eigen::Map<const Vector>(second.data(), other);
    return point;
  };
  Matrix points(own + other, std::ssize(history));
  Vector payoffs(std::ssize(history));
  for (int i = 0; i < std::ssize(history); ++i) {
    points.col(i) = joined(history[i].actions[0], history[i].actions[1]);
    payoffs[i] = history[i].payoffs[0];
  }
  const Standardized values(payoffs);
  const GaussianProcess process =
      fit_process(unfitted_process(KernelFamily::kMatern52, {own, other}), points, values.standard);
  Vector least = Vector::Constant(std::ssize(actions), HUGE_VAL);
  Matrix at(own + other, std::ssize(actions));
  for (const Action& reply : replies) {
    for (int i = 0; i < std::ssize(actions); ++i) {
      at.col(i) = joined(actions[i], reply);
    }
    least = least.cwiseMin(process.mean(at, values.standard));
  }
  least = values.mean + values.scale * least.array();
  return {least.begin(), least.end()};
}

}  // namespace r2b2
