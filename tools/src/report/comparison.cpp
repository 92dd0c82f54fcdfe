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

/// Both overloads add one run's results to the comparison, and return the run's warnings.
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
  for (const auto& each : summary.fragility) {
    comparison.set(each.defense + ": median epsilon", run,
                   each.median_epsilon ? fmt::format("{:.3g}", *each.median_epsilon) : "-");
  }
  for (const auto& cell : summary.cells) {
    add(cell, cell.attack, "");
  }
  return summary.warnings;
}

/// Adds the gate's result to the page and to the JSON, and returns it as text for a terminal.
std::string add_gate(Page& page, Json& json, const Gate& gate) {
  constexpr std::size_t kImagesShown = 20;
  Table figures{{"defense", "figure", "old to new: change (95% interval)", "gate"}, {}, 4};
  Json judged = Json::array();
  for (const Gate::Figure& each : gate.figures) {
    figures.rows.push_back(
        {each.defense, each.name, each.result, each.failure ? "fails" : "passes"});
    judged.push_back({{"defense", each.defense},
                      {"figure", each.name},
                      {"result", each.result},
                      {"passed", !each.failure}});
  }
  Table images{{"image that got worse", "how"}, {}, 2};
  Json worse = Json::array();
  for (const auto& [image, how] : gate.worse) {
    images.rows.push_back({image, how});
    worse.push_back({{"image", image}, {"how", how}});
  }
  const std::optional<std::string> missed = gate.why_missed();
  json.emplace("gate", Json({{"passed", !missed}, {"figures", judged}, {"worse", worse}}));
  page.paragraph(missed ? "The gate is missed: " + *missed : "The gate is passed.",
                 missed ? Page::Tone::kAlarm : Page::Tone::kHeadline);
  page.paragraph(gate.rule, Page::Tone::kNote);
  page.table(figures);
  std::string text = fmt::format("{}\n\n{}", gate.rule, figures.as_text());
  if (!images.rows.empty()) {
    page.table(images, kImagesShown);
    images.rows.resize(std::min(images.rows.size(), kImagesShown));
    text += "\n" + images.as_text();
  }
  if (gate.worse.size() > kImagesShown) {
    text += fmt::format("The report lists {} more.\n", gate.worse.size() - kImagesShown);
  }
  return text;
}

}  // namespace

Report compare_runs(const std::vector<StoredRun>& runs, const std::optional<Gate>& gate) {
  Comparison results("result", runs);
  Page page("R2-B2: runs side by side");
  Json json = {{"format", 1}};
  const std::string gate_text = gate ? add_gate(page, json, *gate) : "";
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
  json.emplace("runs", std::move(summaries));
  return {to_text(json, 2), gate ? gate_text : results.table().as_text(), results.table().as_csv(),
          page.html()};
}

}  // namespace r2b2
