// Moves measurements and an audit's clean answers out of a record's rows, so that only attacks
// remain.

#include <algorithm>

#include "runs/evaluation_record.hpp"

namespace r2b2 {
namespace {

/// One image's clean trials, by defense. That of the bare model ("none") is always among them.
using CleanTrials = std::map<std::string, Trial>;

int answer_in(const Trial& trial) {
  return trial.outcome == Trial::Outcome::kFooled ? trial.example.label : trial.label;
}

void add_image(const CleanTrials& answers, EvaluationPlan& plan) {
  const Trial& bare = answers.at("none");
  plan.images.push_back(bare.image);
  plan.sources.push_back(bare.source);
  plan.probes.labels.push_back(bare.label);
  ++plan.class_counts.sample.at(bare.label);
  for (const std::string& defense : plan.defenses) {
    const Trial& trial = answers.at(defense);
    CleanResult& clean = plan.clean.at(defense);
    if (trial.error) {
      clean.first_error = clean.errors++ == 0 ? *trial.error : clean.first_error;
      clean.failed.push_back(trial.image);
    } else if (trial.outcome == Trial::Outcome::kWithstood) {
      clean.correct.push_back(trial.image);
    }
    if (!trial.error && !bare.error && answer_in(trial) != answer_in(bare)) {
      plan.probes.changes[defense].push_back({trial.image, answer_in(bare), answer_in(trial)});
    }
  }
}

}  // namespace

EvaluationRecord settled(EvaluationRecord record) {
  EvaluationPlan& plan = record.plan;
  for (const Trial& row : record.rows) {
    if (row.measurement && !row.error) {
      record.measurements[{row.measurement->measure, row.cell.defense}][row.image] =
          *row.measurement;
    }
  }
  std::erase_if(record.rows, [](const Trial& row) { return row.measurement.has_value(); });
  if (!plan.is_audit) {
    return record;
  }
  std::map<int, CleanTrials> clean;
  for (const Trial& trial : record.rows) {
    if (trial.cell.attack == kNoAttack) {
      clean[trial.image][trial.cell.defense] = trial;
    }
  }
  std::erase_if(record.rows, [](const Trial& trial) { return trial.cell.attack == kNoAttack; });
  const auto gap = std::ranges::find_if(plan.further_images, [&](int id) {
    return !clean[id].contains("none") || !std::ranges::all_of(plan.defenses, [&](auto& each) {
      return clean[id].contains(each);
    });
  });
  std::for_each(plan.further_images.begin(), gap, [&](int id) { add_image(clean[id], plan); });
  plan.further_images.erase(plan.further_images.begin(), gap);
  return record;
}

}  // namespace r2b2
