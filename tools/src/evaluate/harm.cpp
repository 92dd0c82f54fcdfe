#include "evaluate/harm.hpp"

#include <algorithm>

#include "evaluate/ordinary_traffic.hpp"
#include "evaluate/same_endpoint.hpp"

namespace r2b2 {
namespace {

using HarmDone = EvaluationSummary::Harm;

bool is_the_bare_model(const TrialRunner& runner, const DefenseStack& defense) {
  return runner.fresh(defense, 0, Rng(0)) == runner.model;
}

void count_changes(const EvaluationPlan& plan, const std::vector<ChangedAnswer>& changes,
                   HarmDone& harm) {
  for (const ChangedAnswer& change : changes) {
    const auto place = std::ranges::find(plan.images, change.image) - plan.images.begin();
    if (place >= std::ssize(plan.probes.labels)) {
      continue;
    }
    const int label = plan.probes.labels[place];
    ++harm.changed;
    ++harm.changed_by_class[label];
    harm.spoiled += change.bare == label ? 1 : 0;
    harm.mended += change.defended == label ? 1 : 0;
  }
}

HarmDone::ByAttacker count_attackers_harm(const Tally& tally, const std::string& defense) {
  std::set<int> tried;
  std::set<int> wrong;
  std::set<int> refused;
  std::set<std::string> attacks;
  for (const CellTally& cell : tally.cells) {
    for (const auto& [id, trial] : cell.trials) {
      if (cell.cell.defense != defense || trial->outcome == Trial::Outcome::kSkipped) {
        continue;
      }
      tried.insert(id);
      if (trial->harm != Trial::Harm::kNone) {
        (trial->harm == Trial::Harm::kWrong ? wrong : refused).insert(id);
        attacks.insert(cell.cell.attack);
      }
    }
  }
  std::erase_if(refused, [&](int id) { return wrong.contains(id); });
  return {static_cast<int>(tried.size()),
          static_cast<int>(wrong.size()),
          static_cast<int>(refused.size()),
          {attacks.begin(), attacks.end()}};
}

}  // namespace

void probe_harm(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                const ChosenImages& chosen, const EvaluationPlan& plan, Probes& probes) {
  std::optional<CleanResult> bare;
  std::vector<const DefenseStack*> others;
  for (const Matchup& matchup : matchups) {
    if (is_the_bare_model(runner, matchup.defense)) {
      bare = plan.clean.at(matchup.defense.name());
    } else {
      others.push_back(&matchup.defense);
    }
  }
  if (!bare) {
    bare = runner.clean_stream(DefenseStack("none"), chosen.images);
  }
  if (probes.opaque) {
    probes.first_answers = answers_to_keep(bare->answers);
  }
  for (const DefenseStack* defense : others) {
    std::vector<ChangedAnswer>& changes = probes.changes[defense->name()];
    for (const auto& [id, answer] : plan.clean.at(defense->name()).answers) {
      const auto found = bare->answers.find(id);
      if (found != bare->answers.end() && found->second.label != answer.label) {
        changes.push_back({id, found->second.label, answer.label});
      }
    }
    if (!probes.opaque) {
      // Each image takes 18 passes, which must stay a small part of a run with few queries.
      const std::size_t count = std::clamp(runner.options.threat.queries / 2, 5, 250);
      probes.ordinary[defense->name()] = try_ordinary_traffic(
          runner, *defense, std::span(chosen.images).first(std::min(count, chosen.images.size())));
    }
    if (is_tried_for_harm(*defense, runner.options)) {
      probes.tried_for_harm.push_back(defense->name());
    }
  }
}

std::vector<HarmDone> harm_in(const Tally& tally) {
  const Probes& probes = tally.plan.probes;
  std::vector<HarmDone> harms;
  for (const std::string& defense : tally.plan.defenses) {
    if (const auto found = probes.changes.find(defense); found != probes.changes.end()) {
      HarmDone& harm = harms.emplace_back(HarmDone{defense});
      count_changes(tally.plan, found->second, harm);
      if (const auto copies = probes.ordinary.find(defense); copies != probes.ordinary.end()) {
        harm.ordinary = copies->second;
      }
      if (!probes.random && std::ranges::count(probes.tried_for_harm, defense) > 0) {
        harm.by_attacker = count_attackers_harm(tally, defense);
      }
    }
  }
  return harms;
}

}  // namespace r2b2
