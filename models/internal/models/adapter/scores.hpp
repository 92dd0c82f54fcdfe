#pragma once

#include <optional>
#include <span>
#include <vector>

#include "r2b2/classifier.hpp"
#include "r2b2/model_options.hpp"

// Whether a model's scores are logits or probabilities. Every runtime, the gateway and `export`
// decide that here.
namespace r2b2 {

/// What rows of `length` scores are. Nothing if all lie in [0, 1] and a row sums to under 1: they
/// may be small logits, or the probabilities of labels that don't exclude each other.
std::optional<ModelOptions::Outputs> kind_of_scores(std::span<const float> scores, int length);

inline constexpr const char* kUnclearScores =
    "its scores lie between 0 and 1, but don't sum to 1. Say what they are, with --outputs logits "
    "or --outputs probabilities";

/// One image's logits from its scores. One score stands for two classes.
std::vector<float> logits_from(std::span<const float> scores, ModelOptions::Outputs kind);

/// An answer that gives `label` a probability of 1. Throws ModelError unless `label` is a class.
Answer answer_for_label(float label, int classes);

}  // namespace r2b2
