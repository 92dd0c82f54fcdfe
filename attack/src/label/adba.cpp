// Wang et al. (2025): flips blocks of a sign vector, as RayS does. Two candidates are compared by
// querying both at one radius, which is refined only while they tie. So no boundary is ever found
// exactly.

#include <algorithm>
#include <array>
#include <optional>

#include "attack/attacks.hpp"
#include "data/image/pixels.hpp"

namespace r2b2 {
namespace {

/// A box of an image's values: from `first` to before `end`, in channels, rows and columns.
struct SignBlock {
  enum Axis { kChannels, kRows, kColumns };

  std::array<int, 3> first;
  std::array<int, 3> end;

  [[nodiscard]] int length(Axis axis) const { return end[axis] - first[axis]; }

  /// In the order of the image's values: channels first, and columns last.
  [[nodiscard]] Axis axis_to_cut() const {
    return length(kChannels) > 1 ? kChannels : length(kRows) > 1 ? kRows : kColumns;
  }
};

Image with_flipped(Image signs, const SignBlock& block) {
  for (int channel = block.first[0]; channel < block.end[0]; ++channel) {
    for (int row = block.first[1]; row < block.end[1]; ++row) {
      for (int column = block.first[2]; column < block.end[2]; ++column) {
        signs.at(channel, row, column) *= -1;
      }
    }
  }
  return signs;
}

/// Cuts each block in two, or into its channels. A single value stays.
std::vector<SignBlock> finer_blocks(const std::vector<SignBlock>& blocks) {
  std::vector<SignBlock> finer;
  for (const SignBlock& block : blocks) {
    const SignBlock::Axis axis = block.axis_to_cut();
    const int length = block.length(axis);
    const int parts = axis == SignBlock::kChannels ? length : std::min(length, 2);
    for (int i = 0; i < parts; ++i) {
      SignBlock& part = finer.emplace_back(block);
      part.first[axis] = block.first[axis] + length * i / parts;
      part.end[axis] = block.first[axis] + length * (i + 1) / parts;
    }
  }
  return finer;
}

/// The best sign vector so far, and a radius at which it is known to be adversarial.
class BestRay {
 public:
  BestRay(Oracle& oracle, int ties)
      : oracle_(oracle), ties_(ties), signs_(oracle.task().original.shape, 1) {}

  /// Flips whichever of the two blocks does better, if either is adversarial at the radius.
  void compare(const SignBlock& one, const SignBlock& other) {
    const std::array<Image, 2> rivals = {with_flipped(signs_, one), with_flipped(signs_, other)};
    const int at_radius = count_adversarial(rivals, radius_);
    if (at_radius == 1 || (at_radius == 2 && break_tie(rivals))) {
      press_inward();
    } else if (!found_) {
      signs_ = rivals[0];  // No ray is adversarial yet, so there is no best one to keep.
    }
  }

 private:
  static constexpr double kMostCut = 0.5;

  /// A ray that is adversarial at `radius` becomes the best.
  bool try_ray(const Image& signs, double radius) {
    if (!oracle_.query(add_scaled(oracle_.task().original, radius, signs)).adversarial) {
      return false;
    }
    signs_ = signs;
    radius_ = radius;
    found_ = true;
    return true;
  }

  int count_adversarial(const std::array<Image, 2>& rivals, double radius) {
    return static_cast<int>(std::count_if(
        rivals.begin(), rivals.end(), [&](const Image& signs) { return try_ray(signs, radius); }));
  }

  /// Steps inward, ever faster, until both fail, and then bisects. Returns whether one won.
  bool break_tie(const std::array<Image, 2>& rivals) {
    constexpr double kLeastCut = 1e-3;
    constexpr double kAdaptation = 1.5;
    std::optional<double> too_short;
    double cut = first_cut_;
    for (int tie = 0; tie < ties_; ++tie, cut = std::min(2 * cut, kMostCut)) {
      const double radius = too_short ? (*too_short + radius_) / 2 : shortened(cut);
      const int count = count_adversarial(rivals, radius);
      if (count == 1) {
        return true;
      }
      if (tie == 0) {
        first_cut_ =
            std::clamp(count == 2 ? cut * kAdaptation : cut / kAdaptation, kLeastCut, kMostCut);
      }
      if (count == 0) {
        too_short = radius;
      }
    }
    return false;
  }

  /// Shortens the best ray for as long as it stays adversarial. Otherwise a ray that no candidate
  /// ties with would never be tried inside the ball.
  void press_inward() {
    double cut = first_cut_;
    while (try_ray(signs_, shortened(cut))) {
      cut = std::min(2 * cut, kMostCut);
    }
  }

  /// The radius less a share `cut` of it, but at least epsilon, which is enough for a success.
  [[nodiscard]] double shortened(double cut) const {
    return std::max(radius_ * (1 - cut), oracle_.task().threat.epsilon);
  }

  Oracle& oracle_;
  int ties_;
  Image signs_;
  double radius_ = 1;
  bool found_ = false;
  /// The share by which the radius is first shortened to break a tie. It adapts toward the median
  /// improvement, which the paper takes from a distribution that was fitted beforehand.
  double first_cut_ = kMostCut;
};

class Adba : public AttackMethod {
 public:
  void describe(Settings& settings) override {
    settings.add("ties", ties_, "The most radii at which two tied candidates are compared", {1});
  }

  void run(Oracle& oracle, const AttackResources& /*resources*/, Rng& /*rng*/) const override {
    const Shape shape = oracle.task().original.shape;
    BestRay best(oracle, ties_);
    while (true) {
      std::vector<SignBlock> blocks = {{{0, 0, 0}, {shape.channels, shape.height, shape.width}}};
      do {
        blocks = finer_blocks(blocks);
        for (std::size_t i = 0; i < blocks.size(); i += 2) {
          best.compare(blocks[i], blocks[(i + 1) % blocks.size()]);
        }
      } while (std::ssize(blocks) < shape.size());
    }
  }

 private:
  int ties_ = 7;
};

}  // namespace

AttackEntry adba_attack() {
  return {.name = "adba",
          .summary = "Compares rays without finding their boundaries",
          .source = "Wang et al. 2025",
          .make = [] { return std::make_unique<Adba>(); },
          .standard = AttackEntry::Standard::kAlways,
          .needs_scores = false,
          .norms = {Norm::kLinf},
          .has_targeted = false};
}

}  // namespace r2b2
