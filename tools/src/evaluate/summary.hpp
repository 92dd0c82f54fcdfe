#pragma once

#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"

namespace r2b2 {

EvaluationSummary summarize_evaluation(const EvaluationRecord& record);

/// The verdicts on the strongest attacker that was asked for, which the gate and the report go by.
std::vector<EvaluationSummary::Verdict> strongest_verdicts(const EvaluationSummary& summary);

const EvaluationSummary::Clean& clean_of(const EvaluationSummary& summary,
                                         const std::string& defense);

}  // namespace r2b2
