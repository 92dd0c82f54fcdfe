#include "gradient/projection.hpp"

#include <algorithm>
#include <cmath>

namespace r2b2 {

Image shortest_step(const Image& start, const Image& normal, double change, Norm norm) {
  // Each pixel moves the helpful way by min(time * speed, room): all at one speed in L-infinity,
  // and at the size of their weight in L2.
  struct Mover {
    std::size_t pixel;
    double weight;
    double speed;
    double room;
  };
  const auto rises = [&](std::size_t i) { return (normal.pixels[i] > 0) == (change > 0); };
  std::vector<Mover> moving;
  moving.reserve(start.pixels.size());
  for (std::size_t i = 0; i < start.pixels.size(); ++i) {
    const double weight = std::abs(normal.pixels[i]);
    const double room = rises(i) ? 1 - start.pixels[i] : start.pixels[i];
    if (weight > 0 && room > 0) {
      moving.push_back({i, weight, norm == Norm::kLinf ? 1 : weight, room});
    }
  }
  Image step(start.shape);
  const auto place = [&](const Mover& mover, double length) {
    step.pixels[mover.pixel] = static_cast<float>(rises(mover.pixel) ? length : -length);
  };
  double left = std::abs(change);
  if (norm == Norm::kL1) {  // In L1, pixels move one by one, the largest weight first.
    std::ranges::sort(moving, std::greater<>(), &Mover::weight);
    for (auto mover = moving.begin(); mover != moving.end() && left > 0; ++mover) {
      place(*mover, std::min(mover->room, left / mover->weight));
      left -= mover->weight * mover->room;
    }
    return step;
  }
  // Finds the time in which the moving pixels make up the remaining change. Any that reach 0 or 1
  // sooner stop there, and the time is computed again for the rest.
  double time = 0;
  for (bool stopped = true; stopped && !moving.empty();) {
    double rate = 0;
    for (const Mover& mover : moving) {
      rate += mover.weight * mover.speed;
    }
    time = std::max(left, 0.0) / rate;
    std::size_t kept = 0;
    for (const Mover& mover : moving) {
      if (time * mover.speed < mover.room) {
        moving[kept++] = mover;
      } else {
        place(mover, mover.room);
        left -= mover.weight * mover.room;
      }
    }
    stopped = kept < moving.size();
    moving.resize(kept);
  }
  for (const Mover& mover : moving) {
    place(mover, time * mover.speed);
  }
  return step;
}

}  // namespace r2b2
