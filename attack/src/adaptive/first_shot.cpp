// An attack on stateful defenses, which know least at the first query. That query is therefore
// already a natural-looking guess inside the ball. Each kind of guess counts as a separate attack.

#include <algorithm>

#include "attack/attacks.hpp"
#include "data/image/pixels.hpp"
#include "moves.hpp"

namespace r2b2 {
namespace {

/// What a slight blur takes away. The blur grows with the image.
Image finest_detail(const Image& image) {
  return difference(image, box_blurred(image, std::max(image.shape.height / 32, 1)));
}

class FirstShot : public AttackMethod {
 public:
  void describe(Settings& settings) override {
    settings.add_choice("kind", kind_, {"swap", "blur", "blend"}, "The only guess to send");
    settings.add("gain", gain_, "Multiplies the change before it is clipped to the ball", {0});
  }

  void run(Oracle& oracle, const AttackResources& resources, Rng& rng) const override {
    const AttackTask& task = oracle.task();
    const Image other = (resources.other_image ? resources.other_image(task, rng) : std::nullopt)
                            .value_or(mirrored(task.original));
    for (const Kind kind : {Kind::kSwap, Kind::kBlur, Kind::kBlend}) {
      if (kind_.value_or(kind) == kind) {
        const Image change = change_for(kind, task.original, other);
        oracle.query(task.threat.norm == Norm::kL2
                         ? moved_along(task, change)
                         : task.project(add_scaled(task.original, gain_, change)));
      }
    }
  }

 private:
  enum class Kind { kSwap, kBlur, kBlend };

  static Image change_for(Kind kind, const Image& original, const Image& other) {
    if (kind == Kind::kBlend) {
      return difference(other, original);
    }
    return difference(kind == Kind::kSwap ? finest_detail(other) : Image(original.shape),
                      finest_detail(original));
  }

  std::optional<Kind> kind_;
  double gain_ = 2;
};

}  // namespace

AttackEntry first_shot_attack() {
  return {.name = "first-shot",
          .summary = "Sends three natural-looking guesses, each as a first query",
          .source = "this project",
          .make = [] { return std::make_unique<FirstShot>(); },
          .standard = AttackEntry::Standard::kAgainstFirstLine,
          .adapted_to = {.stateful = true},
          .needs_scores = false,
          .only_first_queries = true,
          .has_fainter_forms = true};
}

}  // namespace r2b2
