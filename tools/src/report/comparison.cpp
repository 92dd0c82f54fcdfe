#include <fmt/core.h>

#include <set>

#include "data/support/json.hpp"
#include "data/support/text.hpp"
#include "evaluate/summary.hpp"
#include "evaluate/tally.hpp"
#include "play/summary.hpp"
#include "report/report.hpp"

namespace r2b2 {
namespace {

/// One row for each key, and one column for each run.
class Comparison {
 public:
  Comparison(std::string corner, const std::vector<StoredRun>& records)
      : table_{{std::move(corner)}, {}} {
    for (const StoredRun& record : records) {
      table_.header.push_back(record.folder.string());
    }
  }

  void set(const std::string& key, std::size_t run, const std::string& value) {
    auto row = std::find_if(table_.rows.begin(), table_.rows.end(),
                            [&](const auto& cells) { return cells.front() == key; });
    if (row == table_.rows.end()) {
      row = table_.rows.emplace(row, table_.header.size(), "-");
      row->front() = key;
    }
    (*row)[run + 1] = value;
  }

  [[nodiscard]] const Table& table() const { return table_; }

 private:
  Table table_;
};

Table differing_settings(const std::vector<StoredRun>& records) {
  Comparison comparison("setting", records);
  for (std::size_t run = 0; run < records.size(); ++run) {
    for (const auto& [name, value] : records[run].header.settings) {
      comparison.set(name, run, value);
    }
    for (const auto& [name, value] : records[run].header.checksums) {
      comparison.set(name + " checksum", run, value.substr(0, 12));
    }
  }
  Table table = comparison.table();
  std::erase_if(table.rows,
                [](const auto& row) { return std::set(row.begin() + 1, row.end()).size() == 1; });
  return table;
}

/// Each returns the run's warnings.
std::vector<std::string> add_results(Comparison& comparison, std::size_t run,
                                     const PlaySummary& summary) {
  for (const MatchSummary& match : summary.matches) {
    for (const auto& [measure, estimates] : match.measures) {
      comparison.set(fmt::format("{}, {}{}", match.match,
                                 measure->for_each_player ? "first player's " : "", measure->title),
                     run, fmt::format("{:.{}f}", estimates.front().mean, measure->decimals));
    }
  }
  return summary.warnings;
}

std::vector<std::string> add_results(Comparison& comparison, std::size_t run,
                                     const EvaluationSummary& summary) {
  const auto add = [&](const auto& result, const std::string& against, const std::string& more) {
    comparison.set(result.defense + ": clean accuracy", run, percent(result.clean_accuracy));
    comparison.set(fmt::format("{}: robust at {:.4g}, {}", result.defense, result.epsilon, against),
                   run, percent(result.robust_accuracy) + more);
  };
  for (const auto& verdict : summary.verdicts) {
    add(verdict,
        verdict.attacker == Attacker::kQueries ? "worst case"
                                               : attacker_name(verdict.attacker) + " worst case",
        verdict.voided_by.empty()
            ? fmt::format(" ({} to {})", percent(verdict.low), percent(verdict.high))
            : " (meaningless)");
  }
  for (const auto& cell : summary.cells) {
    add(cell, cell.attack, "");
  }
  return summary.warnings;
}

}  // namespace

Report compare_runs(const std::vector<StoredRun>& runs) {
  Comparison results("result", runs);
  Page page("R2-B2: runs side by side");
  Json summaries = Json::array();
  for (std::size_t i = 0; i < runs.size(); ++i) {
    const StoredRun& run = runs[i];
    summaries.push_back(
        {{"folder", run.folder.string()}, {"summary", Json::parse(report_of(run).json)}});
    for (const std::string& warning :
         run.header.kind == RunKind::kPlay
             ? add_results(results, i, summarize_play(PlayRecord::from(run)))
             : add_results(results, i,
                           summarize_evaluation(settled(EvaluationRecord::from(run))))) {
      page.paragraph(fmt::format("{}: {}", run.folder.string(), warning), Page::Tone::kWarning);
    }
  }
  page.heading("Results");
  page.table(results.table());
  page.heading("What differs between the runs");
  page.table(differing_settings(runs));
  return {to_text({{"format", 1}, {"runs", summaries}}, 2), results.table().as_text(),
          results.table().as_csv(), page.html()};
}

}  // namespace r2b2
