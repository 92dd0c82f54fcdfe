#include <algorithm>
#include <cmath>
#include <numeric>

#include "r2b2/error.hpp"
#include "r2b2/game.hpp"

namespace r2b2 {

ActionSpace ActionSpace::box(Action low, Action high) {
  const auto in_order = [](double a, double b) { return std::isfinite(b - a) && a <= b; };
  if (low.empty() || !std::equal(low.begin(), low.end(), high.begin(), high.end(), in_order)) {
    throw InputError("a box needs two finite corners of one length, the low one first");
  }
  ActionSpace space;
  space.low_ = std::move(low);
  space.high_ = std::move(high);
  return space;
}

ActionSpace ActionSpace::finite(std::vector<Action> points) {
  if (points.empty()) {
    throw InputError("a finite action space needs at least one point");
  }
  Action low = points.front();
  Action high = low;
  for (const Action& point : points) {
    if (point.size() != low.size() ||
        !std::all_of(point.begin(), point.end(), [](double x) { return std::isfinite(x); })) {
      throw InputError("the points of an action space must be finite and of one length");
    }
    for (std::size_t i = 0; i < point.size(); ++i) {
      low[i] = std::min(low[i], point[i]);
      high[i] = std::max(high[i], point[i]);
    }
  }
  ActionSpace space = box(std::move(low), std::move(high));
  space.sorted_.resize(points.size());
  std::iota(space.sorted_.begin(), space.sorted_.end(), 0);
  std::stable_sort(space.sorted_.begin(), space.sorted_.end(),
                   [&](int a, int b) { return points[a] < points[b]; });
  space.points_ = std::move(points);
  return space;
}

ActionSpace ActionSpace::line(int count) {
  std::vector<Action> points(std::max(count, 0));
  for (int i = 0; i < count; ++i) {
    points[i] = {static_cast<double>(i) / std::max(count - 1, 1)};
  }
  return finite(std::move(points));
}

int ActionSpace::index_of(const Action& action) const {
  const auto found = std::partition_point(sorted_.begin(), sorted_.end(),
                                          [&](int index) { return points_[index] < action; });
  if (found == sorted_.end() || points_[*found] != action) {
    throw InputError("an action is not one of the points of its player's space");
  }
  return *found;
}

Action ActionSpace::sample(Rng& rng) const {
  if (is_finite()) {
    return points_[rng.below(static_cast<int>(points_.size()))];
  }
  Action action(low_.size());
  for (std::size_t i = 0; i < action.size(); ++i) {
    action[i] = rng.uniform(low_[i], high_[i]);
  }
  return action;
}

}  // namespace r2b2
