#pragma once

#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"

namespace r2b2 {

/// Fills in fragility, corruptions, certified accuracy and latency from a settled record. Latency
/// is over all timed images; the others are over the longest measured prefix of the plan's images.
void summarize_measures(const EvaluationRecord& record, EvaluationSummary& summary);

/// Pairs of an epsilon and the share of images that withstood it, at 0 and at each least change.
std::vector<std::pair<double, double>> accuracy_curve(
    const EvaluationSummary::Fragility& fragility);

}  // namespace r2b2
