#include "report/report.hpp"

#include <stdexcept>

#include "data/support/files.hpp"
#include "evaluate/summary.hpp"

namespace r2b2 {

Report report_of(const StoredRun& run) {
  try {
    if (run.header.kind == RunKind::kPlay) {
      return report_play(PlayRecord::from(run));
    }
    const EvaluationRecord record = settled(EvaluationRecord::from(run));
    return report_evaluation(record, summarize_evaluation(record));
  } catch (const std::out_of_range&) {
    throw_damaged(run.folder, "its rows don't fit its plan");
  }
}

void save_report(const std::filesystem::path& folder, const Report& report) {
  if (!folder.empty()) {
    write_file(folder / "summary.json", report.json + "\n");
    write_file(folder / "summary.csv", report.csv);
    write_file(folder / "report.html", report.html);
  }
}

}  // namespace r2b2
