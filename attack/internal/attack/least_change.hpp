#pragma once

#include "attack/attacks.hpp"
#include "r2b2/progress.hpp"

// Searches for the adversarial example that is nearest to an image, in the norm of the task's
// threat. Each returns the distance of one that the real model has confirmed, or nothing.
namespace r2b2 {

bool can_seek_least_change(const Threat& threat, bool has_gradients);

struct GradientSearch {
  /// The attacker's copy of the model, for its gradients.
  Classifier& copy;
  std::function<Answer(const Image&)> real;
  /// Whether `copy` answers as the real model does. If not, `real` is asked at each step.
  bool copy_is_exact = true;
  /// The budget of gradient passes. By default, smaller images get more.
  std::optional<int> passes;
};

std::optional<double> least_change_by_gradients(const AttackTask& task,
                                                const GradientSearch& search,
                                                const Monitor& monitor);

/// Searches with a label-only attack, within the task's query budget.
std::optional<double> least_change_by_labels(AttackTask task, Classifier& model,
                                             const AttackResources& resources, Rng rng,
                                             const Monitor& monitor);

}  // namespace r2b2
