#include "evaluate/summary.hpp"

#include <algorithm>

#include "evaluate/checks.hpp"
#include "evaluate/harm.hpp"
#include "evaluate/measure_summary.hpp"
#include "evaluate/summary_json.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

bool voids(const EvaluationSummary::Check& check, const Standing& standing) {
  return check.defense.value_or(standing.defense) == standing.defense &&
         check.epsilon.value_or(standing.epsilon) == standing.epsilon &&
         std::ranges::count(check.voids, standing.attacker) > 0;
}

EvaluationSummary::Verdict verdict_of(const Standing& standing, const Checks& checks) {
  const auto [low, high] = wilson_interval(static_cast<int>(standing.images.size()),
                                           static_cast<int>(standing.judged.size()));
  EvaluationSummary::Verdict verdict{.attacker = standing.attacker,
                                     .defense = standing.defense,
                                     .epsilon = standing.epsilon,
                                     .clean_accuracy = standing.share(standing.correct),
                                     .robust_accuracy = standing.share(standing.images.size()),
                                     .low = low,
                                     .high = high,
                                     .images = static_cast<int>(standing.judged.size())};
  for (const CellTally* cell : standing.cells) {
    verdict.attacks.push_back(cell->cell.attack);
  }
  for (const EvaluationSummary::Check& check : checks) {
    if (voids(check, standing)) {
      verdict.voided_by.push_back(check.name);
    }
  }
  return verdict;
}

}  // namespace

EvaluationSummary summarize_evaluation(const EvaluationRecord& record) {
  const Tally tally(record);
  EvaluationSummary summary;
  summary.images = static_cast<int>(record.plan.images.size());
  summary.failed_images.assign(tally.failures.images.begin(), tally.failures.images.end());
  for (const CellTally& cell : tally.cells) {
    summary.cells.push_back(cell.cell);
  }
  for (const std::string& defense : record.plan.defenses) {
    const auto [low, high] = wilson_interval(
        static_cast<int>(record.plan.clean.at(defense).correct.size()), summary.images);
    summary.clean.push_back({defense, summary.images, tally.clean_accuracy(defense), low, high});
  }
  check_run(tally, summary.checks);
  check_attacks(tally, summary.checks);
  check_model(tally, summary.checks);
  summary.harm = harm_in(tally);
  check_harm(summary.harm, summary.images, summary.checks);
  // The weak-run check goes last: a fault of the model or of an attack matters more.
  std::stable_partition(summary.checks.begin(), summary.checks.end(),
                        [](const auto& check) { return check.name != kWeakRun; });
  for (const EvaluationSummary::Check& check : summary.checks) {
    summary.warnings.push_back(check.message);
  }
  for (const Standing& standing : tally.standings) {
    const auto& verdict = summary.verdicts.emplace_back(verdict_of(standing, summary.checks));
    if (verdict.attacker == Attacker::kQueries) {
      summary.worst_case.push_back({verdict.defense, verdict.epsilon, verdict.clean_accuracy,
                                    verdict.robust_accuracy, verdict.low, verdict.high});
    }
  }
  summarize_measures(record, summary);
  summary.json = summary_json(record, summary);
  return summary;
}

std::vector<EvaluationSummary::Verdict> strongest_verdicts(const EvaluationSummary& summary) {
  Attacker strongest = Attacker::kQueries;
  for (const auto& verdict : summary.verdicts) {
    strongest = std::max(strongest, verdict.attacker);
  }
  std::vector<EvaluationSummary::Verdict> verdicts = summary.verdicts;
  std::erase_if(verdicts, [&](const auto& verdict) { return verdict.attacker != strongest; });
  return verdicts;
}

const EvaluationSummary::Clean& clean_of(const EvaluationSummary& summary,
                                         const std::string& defense) {
  return *std::ranges::find(summary.clean, defense, &EvaluationSummary::Clean::defense);
}

}  // namespace r2b2
