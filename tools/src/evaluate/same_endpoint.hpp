#pragma once

#include "evaluate/trial.hpp"

// An endpoint has no checksum, so a resumed run identifies it by its answers.
namespace r2b2 {

/// Those of the bare model's clean answers that a plan keeps.
std::map<int, CleanAnswer> answers_to_keep(const std::map<int, CleanAnswer>& answers);

/// Queries the images of the plan's `first_answers` again. Throws InputError if the answers have
/// changed by more than they do from one query to the next.
void require_same_endpoint(const TrialRunner& runner, const EvaluationRecord& record);

}  // namespace r2b2
