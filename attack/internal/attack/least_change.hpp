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
  /// Otherwise the real model is asked at each step.
  bool copy_is_exact = true;
  /// By default, more for a smaller image.
  std::optional<int> passes;
};

std::optional<double> least_change_by_gradients(const AttackTask& task,
                                                const GradientSearch& search,
                                                const Monitor& monitor);

/// Within the task's budget of queries.
std::optional<double> least_change_by_labels(AttackTask task, Classifier& model,
                                             const AttackResources& resources, Rng rng,
                                             const Monitor& monitor);

}  // namespace r2b2
