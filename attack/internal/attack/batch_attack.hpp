#pragma once

#include <functional>
#include <span>
#include <vector>

#include "attack/attacks.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

/// One image of a batch: its own oracle, and its own random numbers.
struct BatchMember {
  Oracle* oracle;
  Rng rng;
};

/// What an attack saw of one image's gradients.
struct GradientNotes {
  /// Forward and backward passes of the attacker's copy.
  int passes = 0;
  /// Most gradients were zero, so that a failure of the attack says little.
  bool flat = false;
  /// At the original, every wrong class has a probability of exactly 0.
  bool saturated = false;
  /// AutoAttack's last stage, which uses no gradients, found what the others had missed.
  bool found_by_square = false;
};

/// Attacks several images at once, so that they share each pass of `resources.white_box`. It ends
/// when it is done with all; no oracle's `Finished` escapes. Safe across threads.
using BatchAttack = std::function<std::vector<GradientNotes>(
    std::span<const BatchMember>, const AttackResources&, const Monitor&)>;

/// Empty for an attack that takes one image at a time.
BatchAttack make_batch_attack(const Spec& spec);

/// Whether two passes for the gradients of the same images give different scores.
bool has_random_gradients(Classifier& model, std::span<const Image> images);

/// The model as its gradient passes show it: without a defense's memory, rejections or false
/// scores.
std::shared_ptr<Classifier> seen_through_gradients(std::shared_ptr<Classifier> model);

}  // namespace r2b2
