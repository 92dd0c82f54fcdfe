#pragma once

#include "evaluate/tally.hpp"
#include "report/page.hpp"

// What a reader who was not there needs: what was tested, on what, when, and within which limits.
namespace r2b2 {

/// Names the model and the data.
std::string report_title(const EvaluationRecord& record);

void add_what_was_tested(Page& page, const EvaluationRecord& record);
void add_limits(Page& page, const EvaluationPlan& plan);
/// A row for each image, with its file and how it fared.
void add_images(Page& page, const Tally& tally, const EvaluationSummary& summary);

}  // namespace r2b2
