// An attack on defenses that hide the scores of queries similar to earlier ones. Each probe is
// shifted, zoomed or mirrored, so that the defense takes it for a new picture and gives true
// scores. The probes that lower the margin add up to a gradient estimate, as in NES. Only the last
// few queries show the picture untransformed.

#include <algorithm>
#include <cmath>

#include "data/image/pixels.hpp"
#include "models/perturbations.hpp"
#include "moves.hpp"
#include "score/square.hpp"

namespace r2b2 {
namespace {

/// A window of 70 to 95% of each side, enlarged to the whole, and mirrored half of the time.
Image another_view(const Image& image, Rng& rng) {
  const auto [channels, height, width] = image.shape;
  const auto side = [&](int whole) {
    return std::max(static_cast<int>(std::lround(whole * rng.uniform(0.7, 0.95))), 1);
  };
  const int rows = side(height);
  const int columns = side(width);
  const int top = rng.below(height - rows + 1);
  const int left = rng.below(width - columns + 1);
  Image window({channels, rows, columns});
  for (int channel = 0; channel < channels; ++channel) {
    for (int row = 0; row < rows; ++row) {
      for (int column = 0; column < columns; ++column) {
        window.at(channel, row, column) = image.at(channel, top + row, left + column);
      }
    }
  }
  const Image view = resized(window, height, width);
  return rng.sign() > 0 ? mirrored(view) : view;
}

class Hopping : public Square {
 public:
  void describe(Settings& settings) override {
    Square::describe(settings);
    settings.add("cells", cells_, "Cells of a probe along the image's side", {1});
    settings.add("reach", reach_, "The size of a probe, in epsilons", {0.01});
  }

  void run(Oracle& oracle, const AttackResources& /*resources*/, Rng& rng) const override {
    constexpr int kFinale = 10;
    const AttackTask& task = oracle.task();
    const Shape shape = task.original.shape;
    const int block = std::max(shape.height / cells_, 1);
    Image downhill(shape);
    Image current = task.original;
    double mean = 0;
    for (int answered = 0; oracle.queries_left() > kFinale;) {
      const Image probe = sign_blocks(shape, block, block, true, rng);
      const Reply reply = oracle.query(another_view(
          clamp_to_unit(add_scaled(current, reach_ * pixel_epsilon(task), probe)), rng));
      const double value = objective(task, reply);
      if (!std::isfinite(value)) {
        continue;
      }
      // A moving mean, since the margin falls as the estimate improves.
      constexpr int kWindow = 20;
      mean += (value - mean) / std::min(++answered, kWindow);
      downhill = add_scaled(std::move(downhill), mean - value, probe);
      current = answered > 1 ? moved_along(task, downhill) : current;
    }
    search(oracle, rng, std::greater<>(),
           current == task.original ? std::nullopt : std::optional(current));
  }

 private:
  int cells_ = 8;
  double reach_ = 1;
};

}  // namespace

AttackEntry hopping_attack() {
  return {.name = "hopping",
          .summary = "Gets true scores from ever new views, each a track of its own",
          .source = "this project",
          .make = [] { return std::make_unique<Hopping>(); },
          .standard = AttackEntry::Standard::kWhereAdapted,
          .adapted_to = {.stateful = true}};
}

}  // namespace r2b2
