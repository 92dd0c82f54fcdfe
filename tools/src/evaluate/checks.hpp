#pragma once

#include <functional>
#include <vector>

#include "evaluate/tally.hpp"

// The signs that a figure may mislead. Each has a paragraph in docs/checks.md under its name, which
// scripts depend on.
namespace r2b2 {

using Checks = std::vector<EvaluationSummary::Check>;

/// The name of the check that a headline must also mention.
inline constexpr const char* kWeakRun = "weaker-than-standard";

/// Each appends its findings to `checks`. In order, they cover how the run went, the model on clean
/// images, how the attacks fared, and a defense's harm to innocent queries.
void check_run(const Tally& tally, Checks& checks);
void check_model(const Tally& tally, Checks& checks);
void check_attacks(const Tally& tally, Checks& checks);
void check_harm(const std::vector<EvaluationSummary::Harm>& harms, int images, Checks& checks);

/// The attackers, of those that were asked for, with a verdict for which `holds` is true.
std::vector<Attacker> attackers_where(const Tally& tally,
                                      const std::function<bool(const Standing&)>& holds);

/// Whether one of the verdict's attacks followed gradients.
bool used_gradients(const Standing& standing);

/// Whether `doubtful` of `standing` images are enough to make a verdict meaningless.
bool too_many_in_doubt(std::size_t doubtful, std::size_t standing);

}  // namespace r2b2
