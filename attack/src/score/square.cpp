#include "score/square.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

struct Window {
  int top;
  int left;
  int side;

  Window(Shape shape, int length, Rng& rng)
      : top(rng.below(shape.height - length + 1)),
        left(rng.below(shape.width - length + 1)),
        side(length) {}

  /// Calls `visit(row, column)` for each of its pixels.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (int row = top; row < top + side; ++row) {
      for (int column = left; column < left + side; ++column) {
        visit(row, column);
      }
    }
  }
};

/// Gives a window of `image` new signs.
Window linf_step(const AttackTask& task, Image& image, int side, Rng& rng) {
  const Window window(image.shape, side, rng);
  bool changed = false;
  // The attempts are limited because no choice of signs may change anything, as for epsilon 0.
  for (int attempt = 0; attempt < 20 && !changed; ++attempt) {
    for (int channel = 0; channel < image.shape.channels; ++channel) {
      const float offset = rng.sign() * static_cast<float>(task.threat.epsilon);
      window.for_each([&](int row, int column) {
        const float value = std::clamp(task.original.at(channel, row, column) + offset, 0.0F, 1.0F);
        changed |= std::exchange(image.at(channel, row, column), value) != value;
      });
    }
  }
  return window;
}

void copy_window(const Window& window, const Image& from, Image& to) {
  for (int channel = 0; channel < from.shape.channels; ++channel) {
    window.for_each(
        [&](int row, int column) { to.at(channel, row, column) = from.at(channel, row, column); });
  }
}

int largest_side(Shape shape) { return std::max(std::min(shape.height, shape.width) - 1, 1); }

/// The paper's pattern for L2: two peaks of opposite sign, side by side, at length 1.
Image twin_peaks(int side, Rng& rng) {
  Image peaks({1, side, side});
  const bool transposed = rng.sign() > 0;
  const int half = side / 2;
  for (int row = 0; row < side; ++row) {
    const bool upper = row < half;
    const int height = upper ? half : side - half;
    for (int column = 0; column < side; ++column) {
      const int ring =
          std::max(std::abs((upper ? row : row - half) - height / 2), std::abs(column - half));
      float value = 0;
      for (int k = ring; k <= half; ++k) {
        value += 1.0F / static_cast<float>((k + 1) * (k + 1));
      }
      (transposed ? peaks.at(0, column, row) : peaks.at(0, row, column)) = upper ? value : -value;
    }
  }
  const Image zero(peaks.shape);
  return add_scaled(zero, 1 / l2_distance(peaks, zero), peaks);
}

Image l2_start(const AttackTask& task, Rng& rng) {
  const auto [channels, height, width] = task.original.shape;
  const int side = std::max(std::min(height, width) / 5, 1);
  Image tiles(task.original.shape);
  Window window(tiles.shape, side, rng);
  for (window.top = height % side / 2; window.top + side <= height; window.top += side) {
    for (window.left = width % side / 2; window.left + side <= width; window.left += side) {
      const Image peaks = twin_peaks(side, rng);
      for (int channel = 0; channel < channels; ++channel) {
        const float sign = rng.sign();
        window.for_each([&](int row, int column) {
          tiles.at(channel, row, column) =
              sign * peaks.at(0, row - window.top, column - window.left);
        });
      }
    }
  }
  return moved_along(task, tiles);
}

/// Moves the mass of a second window, and whatever clamping left unused, into the first.
Image l2_step(const AttackTask& task, const Image& current, int side, Rng& rng) {
  const Window gaining(current.shape, side, rng);
  const Window losing(current.shape, side, rng);
  const Image peaks = twin_peaks(side, rng);
  const double unused =
      std::max(std::pow(task.threat.epsilon, 2) - std::pow(task.distance(current), 2), 0.0);
  Image delta = difference(current, task.original);
  for (int channel = 0; channel < current.shape.channels; ++channel) {
    Image old(peaks.shape);
    gaining.for_each([&](int row, int column) {
      old.at(0, row - gaining.top, column - gaining.left) =
          std::exchange(delta.at(channel, row, column), 0);
    });
    const Image zero(peaks.shape);
    const double old_length = l2_distance(old, zero);
    double mass = unused / current.shape.channels + old_length * old_length;
    losing.for_each([&](int row, int column) {
      mass += std::pow(std::exchange(delta.at(channel, row, column), 0), 2);
    });
    const Image fresh =
        add_scaled(add_scaled(zero, 1 / (old_length + 1e-10), old), rng.sign(), peaks);
    const auto scale = static_cast<float>(std::sqrt(mass) / (l2_distance(fresh, zero) + 1e-10));
    gaining.for_each([&](int row, int column) {
      delta.at(channel, row, column) =
          scale * fresh.at(0, row - gaining.top, column - gaining.left);
    });
  }
  return moved_along(task, delta);
}

/// Adds a share of the budget to a square of one channel or all, which the projection then takes
/// from the rest. The whole is scaled up first, so that small changes vanish and large ones grow.
Image l1_step(const AttackTask& task, const Image& current, int side, Rng& rng) {
  constexpr double kGrowth = 1.1;
  const Shape shape = current.shape;
  const int top = rng.below(shape.height - side + 1);
  const int left = rng.below(shape.width - side + 1);
  const double mass = task.threat.epsilon * std::exp2(-rng.uniform(0, 4));
  Image next = add_scaled(task.original, kGrowth, difference(current, task.original));
  const int channels = rng.below(2) == 0 ? 1 : shape.channels;
  const int first = rng.below(shape.channels - channels + 1);
  for (int channel = first; channel < first + channels; ++channel) {
    const auto change = static_cast<float>(rng.sign() * mass / (side * side * channels));
    for (int i = 0; i < side * side; ++i) {
      const int row = top + i / side;
      const int column = left + i % side;
      next.at(channel, row, column) = task.original.at(channel, row, column) + change;
    }
  }
  return task.project(std::move(next));
}

Image vertical_stripes(const AttackTask& task, Rng& rng) {
  const Shape shape = task.original.shape;
  const Image row = sign_blocks({shape.channels, 1, shape.width}, 1, 1, true, rng);
  return moved_along(task, resized(row, shape.height, shape.width));
}

}  // namespace

Image square_start(const AttackTask& task, Rng& rng) {
  if (task.threat.norm == Norm::kL1) {
    return l1_corner(task, rng);
  }
  return task.threat.norm == Norm::kLinf ? vertical_stripes(task, rng) : l2_start(task, rng);
}

Image square_step(const AttackTask& task, const Image& current, int side, Rng& rng) {
  const int most = largest_side(current.shape);
  if (task.threat.norm == Norm::kL1) {
    // A budget in L1 does most where it moves few values far.
    const double filled = std::sqrt(task.threat.epsilon / current.shape.channels);
    return l1_step(task, current,
                   1 + rng.below(std::clamp(std::min(side, static_cast<int>(filled)), 1, most)),
                   rng);
  }
  if (task.threat.norm != Norm::kLinf) {
    return l2_step(task, current, std::min(std::max(side, 3), most), rng);
  }
  Image next = current;
  linf_step(task, next, std::clamp(side, 1, most), rng);
  return next;
}

void Square::describe(Settings& settings) {
  settings.add("initial-share", initial_share_, "Share of the pixels in the first squares", {0, 1});
}

void Square::search(Oracle& oracle, Rng& rng, const Acceptance& accept,
                    const std::optional<Image>& start) const {
  const AttackTask& task = oracle.task();
  const double budget = oracle.queries_left();
  Image current = start ? *start : square_start(task, rng);
  double value = objective(task, oracle.query(current));
  const auto is_kept = [&](const Image& tried) {
    const double found = objective(task, oracle.query(tried));
    const bool kept = accept(value, found);
    value = kept ? found : value;
    return kept;
  };
  Image next = current;
  while (oracle.queries_left() > 0) {
    const double progress = 1 - (oracle.queries_left() + 1) / budget;
    const int side = square_side(progress, initial_share_, current.shape);
    if (task.threat.norm == Norm::kLinf) {
      // A step changes one window, so only that is copied, to keep the step or to undo it.
      const Window window =
          linf_step(task, next, std::clamp(side, 1, largest_side(next.shape)), rng);
      const bool kept = is_kept(next);
      copy_window(window, kept ? next : current, kept ? current : next);
    } else if (next = square_step(task, current, side, rng); is_kept(next)) {
      std::swap(current, next);
    }
  }
}

void Square::run(Oracle& oracle, const AttackResources& /*resources*/, Rng& rng) const {
  search(oracle, rng);
}

AttackEntry square_attack() {
  return {.name = "square",
          .summary = "Random search with squares",
          .source = "Andriushchenko et al. 2020",
          .make = [] { return std::make_unique<Square>(); },
          .standard = AttackEntry::Standard::kAlways,
          .norms = {Norm::kLinf, Norm::kL2, Norm::kL1}};
}

}  // namespace r2b2
