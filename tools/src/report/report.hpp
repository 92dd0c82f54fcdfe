#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "evaluate/gate.hpp"
#include "r2b2/evaluate.hpp"
#include "report/page.hpp"
#include "runs/evaluation_record.hpp"
#include "runs/play_record.hpp"

namespace r2b2 {

/// A run's results, as people and programs read them.
struct Report {
  std::string json;
  /// For a terminal.
  std::string text;
  std::string csv;
  std::string html;
};

Report report_play(const PlayRecord& record);
Report report_evaluation(const EvaluationRecord& record, const EvaluationSummary& summary);

/// A game run's results round by round.
std::vector<Chart> play_charts(const PlayRecord& record);

/// The report that suits the run's kind. Throws InputError for a damaged run.
Report report_of(const StoredRun& run);

/// Writes summary.json, summary.csv and report.html. An empty `folder` stands for a run in memory.
void save_report(const std::filesystem::path& folder, const Report& report);

/// Several runs, side by side. With a `gate` between two, its result comes first.
Report compare_runs(const std::vector<StoredRun>& runs, const std::optional<Gate>& gate = {});

}  // namespace r2b2
