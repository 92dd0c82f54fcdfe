// The checks of how a run went, and what all checks share.

#include "evaluate/checks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "models/probed_model.hpp"

namespace r2b2 {
namespace {

void check_setup(const EvaluationPlan& plan, Checks& checks) {
  for (const std::string& warning : plan.warnings) {
    checks.push_back({.name = "setup",
                      .title = "The model or the data may not be set up as you mean.",
                      .message = warning});
  }
  for (const std::string& defense : plan.probes.told_label) {
    checks.push_back(
        {.name = "told-label",
         .title = "A defense was told the right answers.",
         .message = defense + " is told each image's true label. It can't be deployed.",
         .defense = defense});
  }
  if (!plan.probes.overlap.empty()) {
    checks.push_back({.name = "epsilon-too-wide",
                      .title = "Epsilon is wide enough to turn one class into another.",
                      .message = "The " + plan.probes.overlap +
                                 " No model can be both right and robust on those images.",
                      .advice = "Give a smaller --epsilon."});
  }
  for (const std::string& defense : plan.probes.recipe_unused) {
    checks.push_back(
        {.name = "recipe-not-tried",
         .title = "No attack used a kit like the defender's.",
         .message = fmt::format("The recipe for the kit of {} is public, but no attack used a kit "
                                "of its own. The surrogate verdict is far higher without that.",
                                defense),
         .advice = "Train a second kit with another --seed, give it as --surrogate-defender, and "
                   "run the attack transfer-kit.",
         .defense = defense});
  }
  for (const std::string& defense : plan.probes.with_moves) {
    const bool was_tried = attackers_of(plan).back() != Attacker::kQueries;
    checks.push_back({.name = "moves-are-obfuscation",
                      .title = "The defender's moves stop only an attacker who lacks the kit.",
                      .message = fmt::format(
                          "The moves of {} stop only an attacker who lacks the kit. {}", defense,
                          was_tried ? "The surrogate and white-box attackers go through them, so "
                                      "read their verdicts too."
                                    : "No attacker of this run went through them."),
                      .advice = was_tried ? "" : "Add --access gradients or --surrogate.",
                      .defense = defense});
  }
  if (plan.probes.opaque) {
    checks.push_back(
        {.name = "remote-state",
         .title = "The remote model may remember earlier attacks.",
         .message = "The model is remote. Any state on its side can't be reset between attacks: it "
                    "has seen the clean images and the earlier attacks, which a real attacker "
                    "would not show it. A defense with state therefore looks stronger here than it "
                    "is.",
         .advice = "For a true figure, evaluate the model's file with the defense in front of it, "
                   "as with --defense r2b2 --defender KIT."});
  }
}

void check_gaps(const Tally& tally, Checks& checks) {
  int missing = 0;
  for (const CellTally& cell : tally.cells) {
    missing += cell.missing;
  }
  if (missing > 0) {
    checks.push_back(
        {.name = "unfinished",
         .title = "The run is unfinished.",
         .message = fmt::format("The run is unfinished: {} missing, and counted as not robust.",
                                counted(missing, "attack is", "attacks are")),
         .advice = "Run the same command again to finish it, or merge all shards with r2b2 report.",
         .voids = attackers_of(tally.plan)});
  }
  if (tally.failures.count > 0) {
    checks.push_back({.name = "model-failed",
                      .title = "The model failed on some images.",
                      .message = tally.failures.warning("case", "A failure counts as not robust."),
                      .advice = "Mend the cause, and run the same command again."});
  }
}

void check_revisions(const Tally& tally, Checks& checks) {
  std::map<std::string, std::set<int>> revisions;
  for (const CellTally& cell : tally.cells) {
    for (const auto& [id, trial] : cell.trials) {
      if (trial->outcome != Trial::Outcome::kSkipped) {
        revisions[cell.cell.defense].insert(trial->revision);
      }
    }
  }
  for (const auto& [defense, met] : revisions) {
    if (met.size() > 1) {
      checks.push_back(
          {.name = "defense-changed",
           .title = "A defense changed while the run was stopped.",
           .message = fmt::format("The run began under another release, in which {} had other "
                                  "rules. Its figures mix the two.",
                                  defense),
           .advice = "Run it again in a new folder.",
           .defense = defense,
           .voids = attackers_of(tally.plan)});
    }
  }
}

/// Warns of an attacker none of whose attacks used its surrogates or gradients. Its verdict only
/// repeats that of the next weaker attacker.
void check_means_were_used(const Tally& tally, Checks& checks) {
  const std::vector<Attacker> idle = attackers_where(tally, [](const Standing& standing) {
    return std::ranges::none_of(
        standing.cells, [&](const CellTally* cell) { return cell->attacker == standing.attacker; });
  });
  const std::string& note = tally.plan.probes.gradient_note;
  if (note == kRoundingRemark && std::ranges::count(idle, Attacker::kWhiteBox) == 0) {
    checks.push_back({.name = "approximate-gradients",
                      .title = "The model's gradients are approximate.",
                      .message = fmt::format("The model's gradients are approximate: {}. Each "
                                             "success was judged by the model itself.",
                                             note)});
  }
  for (const Attacker attacker : idle) {
    const bool white_box = attacker == Attacker::kWhiteBox;
    if (white_box && !note.empty() && note != kRoundingRemark) {
      checks.push_back({.name = "attacker-not-tried",
                        .title = "The white-box attacker was not tried.",
                        .message = fmt::format(
                            "The white-box attacker was not tried, since the model gives no "
                            "gradients: {}. Its verdict only repeats that of a weaker attacker.",
                            note),
                        .advice = "Give a copy of the model that has gradients as --surrogate.",
                        .voids = {attacker}});
      continue;
    }
    checks.push_back(
        {.name = "attacker-not-tried",
         .title = fmt::format("No attack used the {}.", white_box ? "weights" : "surrogates"),
         .message = fmt::format("No attack used the {}, so the {} verdict only repeats that of a "
                                "weaker attacker.",
                                white_box ? "gradients" : "surrogates", attacker_name(attacker)),
         .advice = fmt::format("Add an attack that does, or leave out {}.",
                               white_box ? "--access gradients" : "--surrogate"),
         .voids = white_box ? std::vector{attacker} : std::vector<Attacker>()});
  }
}

/// Warns if the run is weaker than the standard suite, unless no image withstood: more attacks
/// could then change nothing.
void check_strength(const Tally& tally, Checks& checks) {
  const EvaluationPlan& plan = tally.plan;
  const int usual = Threat().queries;
  for (const auto& [defense, left_out] : plan.probes.left_out) {
    const bool some_stand =
        std::ranges::any_of(tally.standings, [&, &name = defense](const Standing& standing) {
          return standing.defense == name && standing.attacker == attackers_of(plan).back() &&
                 !standing.images.empty();
        });
    std::vector<std::string> lacks;
    if (!left_out.empty()) {
      lacks.push_back("lacks " + join(left_out, ", "));
    }
    if (plan.threat.queries < usual) {
      lacks.push_back(fmt::format("gives an attack {}, and not {}",
                                  counted(plan.threat.queries, "query", "queries"), usual));
    }
    if (some_stand && !lacks.empty()) {
      checks.push_back(
          {.name = kWeakRun,
           .title = "The attacks were weaker than the standard suite.",
           .message = fmt::format("Against {}, the run is weaker than the standard suite: it {}. "
                                  "The model may be far less robust than it looks.",
                                  defense, join(lacks, ", and it ")),
           .advice = "Run r2b2 audit, or leave out --attack and --queries.",
           .defense = defense});
    }
  }
}

/// An audit that had hardly begun must not pass a gate on a lucky image or two.
void check_sample_sizes(const Tally& tally, Checks& checks) {
  constexpr std::size_t kFewest = 10;
  const EvaluationPlan& plan = tally.plan;
  for (const Standing& standing : tally.standings) {
    if (plan.is_audit && standing.judged.size() < std::min(kFewest, plan.images.size())) {
      checks.push_back(
          {.name = "too-few-images",
           .title = "There was time for too few images.",
           .message = fmt::format("Against {}, the {} verdict rests on {}.", standing.defense,
                                  attacker_name(standing.attacker),
                                  counted(std::ssize(standing.judged), "image")),
           .advice = "Run the same command again, with more --minutes. It goes on from here.",
           .defense = standing.defense,
           .epsilon = standing.epsilon,
           .voids = {standing.attacker}});
    }
  }
}

/// AutoAttack has a version of its own for random defenses.
void check_random_version(const EvaluationPlan& plan, Checks& checks) {
  for (const std::string& defense : plan.random) {
    if (std::ranges::any_of(plan.cells, [&](const PlannedCell& cell) {
          return cell.key.defense == defense && cell.key.attack.starts_with("autoattack");
        })) {
      checks.push_back({.name = "autoattack-rand",
                        .title = "AutoAttack ran in its version for random defenses.",
                        .message = fmt::format(
                            "Behind {} the gradients are random, so autoattack ran as the 'rand' "
                            "version: two runs of APGD on averaged gradients.",
                            defense),
                        .defense = defense});
    }
  }
}

}  // namespace

void check_run(const Tally& tally, Checks& checks) {
  check_setup(tally.plan, checks);
  check_gaps(tally, checks);
  check_revisions(tally, checks);
  check_means_were_used(tally, checks);
  check_sample_sizes(tally, checks);
  check_strength(tally, checks);
  check_random_version(tally.plan, checks);
}

std::vector<Attacker> attackers_where(const Tally& tally,
                                      const std::function<bool(const Standing&)>& holds) {
  std::set<Attacker> found;
  for (const Standing& standing : tally.standings) {
    if (holds(standing)) {
      found.insert(standing.attacker);
    }
  }
  return {found.begin(), found.end()};
}

bool used_gradients(const Standing& standing) {
  return std::ranges::any_of(standing.cells,
                             [](const CellTally* cell) { return cell->uses == Uses::kGradients; });
}

bool too_many_in_doubt(std::size_t doubtful, std::size_t standing) {
  return 10 * doubtful > standing;
}

}  // namespace r2b2
