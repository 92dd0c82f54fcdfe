#include "evaluate/tally.hpp"

#include <algorithm>
#include <array>

#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

Attacker weakest_attacker(Uses uses, const EvaluationPlan& plan) {
  if (only_queries(uses)) {
    return Attacker::kQueries;
  }
  // Without surrogates, an attack that would use them takes the model's own gradient.
  return uses == Uses::kSurrogate && plan.has_surrogates ? Attacker::kSurrogate
                                                         : Attacker::kWhiteBox;
}

std::set<int> judged_by(const EvaluationPlan& plan, const std::vector<const CellTally*>& cells) {
  const std::vector<int>& ids = plan.clean.at(cells.front()->cell.defense).correct;
  const std::set<int> correct(ids.begin(), ids.end());
  const auto is_open = [&](int id) {
    const auto has_met = [id](const CellTally* cell) { return cell->trials.contains(id); };
    const auto has_felled = [&](const CellTally* cell) {
      return has_met(cell) && cell->trials.at(id)->outcome != Trial::Outcome::kWithstood;
    };
    return plan.is_audit && correct.contains(id) && !std::ranges::all_of(cells, has_met) &&
           std::ranges::none_of(cells, has_felled);
  };
  return {plan.images.begin(), std::ranges::find_if(plan.images, is_open)};
}

/// The cells of a standing's attacker, and of the weaker ones.
std::vector<const CellTally*> cells_up_to(const std::vector<CellTally>& cells,
                                          const Standing& standing) {
  std::vector<const CellTally*> found;
  for (const CellTally& tally : cells) {
    if (tally.cell.defense == standing.defense && tally.cell.epsilon == standing.epsilon &&
        tally.attacker <= standing.attacker) {
      found.push_back(&tally);
    }
  }
  return found;
}

void count_trials(const EvaluationPlan& plan, const std::set<int>& judged, CellTally& tally,
                  Failures& failures) {
  const CleanResult& clean = plan.clean.at(tally.cell.defense);
  EvaluationSummary::Cell& cell = tally.cell;
  std::vector<double> queries;
  for (const int id : clean.correct) {
    const auto found = tally.trials.find(id);
    if (found == tally.trials.end()) {
      tally.missing += plan.is_audit ? 0 : 1;
      continue;
    }
    const Trial& trial = *found->second;
    if (trial.outcome == Trial::Outcome::kWithstood) {
      tally.withstood.insert(id);
    }
    if (!judged.contains(id) && trial.outcome != Trial::Outcome::kModelFailed) {
      continue;
    }
    switch (trial.outcome) {
      case Trial::Outcome::kSkipped:
        continue;
      case Trial::Outcome::kFooled:
        ++cell.fooled;
        cell.confirmed += trial.example.confirmed ? 1 : 0;
        queries.push_back(trial.queries);
        break;
      case Trial::Outcome::kModelFailed:
        ++cell.errors;
        failures.add(trial.error.value_or(""));
        failures.images.insert(id);
        break;
      case Trial::Outcome::kWithstood:
        cell.robust_accuracy += 1;
        break;
    }
    ++cell.attacked;
    cell.max_queries = std::max(cell.max_queries, trial.queries);
    cell.detected += trial.detected ? 1 : 0;
  }
  cell.robust_accuracy /= std::max(static_cast<double>(judged.size()), 1.0);
  cell.errors += clean.errors;
  cell.median_queries = median(queries);
  failures.add(clean.first_error, clean.errors);
  failures.images.insert(clean.failed.begin(), clean.failed.end());
}

Standing standing_of(const EvaluationPlan& plan, Standing standing) {
  standing.judged = judged_by(plan, standing.cells);
  for (const int id : plan.clean.at(standing.defense).correct) {
    if (standing.judged.contains(id)) {
      ++standing.correct;
      if (std::ranges::all_of(standing.cells,
                              [&](auto* cell) { return cell->withstood.contains(id); })) {
        standing.images.insert(id);
      }
    }
  }
  return standing;
}

}  // namespace

Tally::Tally(const EvaluationRecord& record) : plan(record.plan) {
  std::map<CellKey, std::map<int, const Trial*>> trials;
  for (const Trial& trial : record.rows) {
    trials[trial.cell][trial.image] = &trial;
  }
  for (const PlannedCell& planned : plan.cells) {
    const CellKey& key = planned.key;
    cells.push_back({{key.attack, key.defense, key.epsilon, clean_accuracy(key.defense)},
                     planned.uses,
                     weakest_attacker(planned.uses, plan),
                     trials[key]});
  }
  for (CellTally& tally : cells) {
    const Standing own{tally.attacker, tally.cell.defense, tally.cell.epsilon};
    count_trials(plan, judged_by(plan, cells_up_to(cells, own)), tally, failures);
  }
  for (const std::string& defense : plan.defenses) {
    for (const double epsilon : plan.epsilons) {
      for (const Attacker attacker : attackers_of(plan)) {
        Standing standing{attacker, defense, epsilon};
        if (standing.cells = cells_up_to(cells, standing); !standing.cells.empty()) {
          standings.push_back(standing_of(plan, std::move(standing)));
        }
      }
    }
  }
}

Standing Standing::beside(const Standing& other) const {
  Standing common = *this;
  const auto is_foreign = [&](int id) { return !other.judged.contains(id); };
  std::erase_if(common.images, is_foreign);
  std::erase_if(common.judged, is_foreign);
  common.correct = std::min(correct, other.correct);  // One sample is a prefix of the other.
  return common;
}

double Tally::clean_accuracy(const std::string& defense) const {
  return static_cast<double>(plan.clean.at(defense).correct.size()) /
         static_cast<double>(plan.images.size());
}

std::vector<Attacker> attackers_of(const EvaluationPlan& plan) {
  std::vector<Attacker> attackers = {Attacker::kQueries};
  if (plan.has_surrogates) {
    attackers.push_back(Attacker::kSurrogate);
  }
  if (plan.threat.access == Access::kGradients) {
    attackers.push_back(Attacker::kWhiteBox);
  }
  return attackers;
}

std::string attacker_name(Attacker attacker) {
  constexpr std::array kNames = {"queries", "surrogate", "white-box"};
  return kNames.at(static_cast<int>(attacker));
}

std::map<int, int> images_by_label(const EvaluationPlan& plan) {
  std::map<int, int> counts;
  for (const int label : plan.probes.labels) {
    ++counts[label];
  }
  return counts;
}

}  // namespace r2b2
