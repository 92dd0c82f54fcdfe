#pragma once

#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"

namespace r2b2 {

/// Fills in fragility, corruptions, certified accuracy and latency from a settled record. Each is
/// over the longest start of the plan's images that has been measured.
void summarize_measures(const EvaluationRecord& record, EvaluationSummary& summary);

/// Pairs of an epsilon and the share of images that withstood it, at 0 and at each least change.
std::vector<std::pair<double, double>> accuracy_curve(
    const EvaluationSummary::Fragility& fragility);

}  // namespace r2b2
