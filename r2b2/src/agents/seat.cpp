#include "r2b2/src/agents/seat.hpp"

#include <cmath>
#include <numbers>

namespace r2b2 {

double Seat::beta(const History& history, bool level_one) const {
  const auto t = static_cast<double>(history.size() + 1);
  if (options.beta == MatchOptions::Beta::kTheorem) {
    // 2 log(|X| t^2 pi^2 / (3 delta)). A box counts as a grid of 100 points a side.
    constexpr double kDelta = 0.1;
    const double log_size = space().is_finite() ? std::log(space().points().size())
                                                : space().dimension() * std::log(100);
    return 2 * (log_size + std::log(t * t * std::numbers::pi * std::numbers::pi / (3 * kDelta)));
  }
  int joint = 0;
  for (const ActionSpace& each : spaces) {
    joint += each.dimension();
  }
  return 0.5 * (level_one ? space().dimension() : joint) * std::log(2 * t);
}

}  // namespace r2b2
