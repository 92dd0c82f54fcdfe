#pragma once

#include "r2b2/evaluate.hpp"
#include "report/page.hpp"
#include "runs/evaluation_record.hpp"

// What a report says of fragility, corruptions and certificates.
namespace r2b2 {

/// A sentence for each defense that has a median.
std::vector<std::string> fragility_sentences(const EvaluationPlan& plan,
                                             const EvaluationSummary& summary);

/// The corruption under which the first defense has the lowest mean accuracy, and that accuracy.
std::optional<std::pair<std::string, double>> worst_corruption(const EvaluationSummary& summary);

/// Empty if nothing was measured.
std::string measures_text(const EvaluationPlan& plan, const EvaluationSummary& summary);

void add_measures(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary);

}  // namespace r2b2
