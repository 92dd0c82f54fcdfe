#pragma once

#include <string>

#include "evaluate/tally.hpp"
#include "report/table.hpp"

namespace r2b2 {

/// A row for each attacker, defense and epsilon.
Table verdict_table(const EvaluationPlan& plan, const EvaluationSummary& summary);

/// A row for each cell: for people, or with the keys and all the digits of summary.json.
Table cell_table(const EvaluationSummary& summary, bool for_reading);

/// Robust accuracy, with a row for each attack and a column for each defense.
Table grid_table(const EvaluationPlan& plan, const EvaluationSummary& summary, double epsilon);

/// A row for each class of the sample, the least robust first, and a column for each attacker.
Table class_table(const Tally& tally, const std::string& defense, double epsilon);

/// Each defense's clean accuracy, and its latency where that was measured.
Table cost_table(const EvaluationSummary& summary);

/// What each defense does to innocent queries.
Table harm_table(const EvaluationPlan& plan, const EvaluationSummary& summary);
/// What each defense does to ordinary copies of the images. It may have no rows.
Table ordinary_traffic_table(const EvaluationSummary& summary);

}  // namespace r2b2
