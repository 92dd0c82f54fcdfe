#pragma once

#include <string>

#include "runs/evaluation_record.hpp"

// How an evaluation's report puts its plan into words.
namespace r2b2 {

/// "epsilon 8/255", "4 pixels" or "a patch of side 4".
std::string radius_text(Norm norm, double epsilon);
/// "With no defense added" or "With jpeg".
std::string with_defense(const std::string& defense);

/// What the attacker sees, may do and wants, in the field's terms.
std::string threat_model(const EvaluationPlan& plan);

/// "20 images of 200, drawn at random".
std::string sample_text(const EvaluationPlan& plan);
/// "cat: 8, dog: 12", or for many classes the fewest and the most. Empty if the plan doesn't tell.
std::string class_counts_text(const EvaluationPlan& plan);

/// Sentences on the settings that had to be assumed, and on the files that were left out.
std::vector<std::string> assumptions_of(const EvaluationPlan& plan);

}  // namespace r2b2
