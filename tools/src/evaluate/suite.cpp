#include "evaluate/suite.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

namespace r2b2 {
namespace {

/// APGD without gradient averaging. Against a defender's random moves, it fools most images in a
/// twentieth of the time that averaging takes.
constexpr const char* kWithoutAveraging = "apgd:samples=1";

bool is_standard(const AttackEntry& entry, const EvaluationOptions& options,
                 const DefenseStack& defense) {
  if (entry.attacker == Attacker::kSurrogate && options.surrogates.empty()) {
    return false;
  }
  switch (entry.standard) {
    case AttackEntry::Standard::kAlways:
      return true;
    case AttackEntry::Standard::kForLabels:
      return options.threat.access == Access::kLabel || options.threat.norm == Norm::kL2 ||
             !options.images.target.empty();
    case AttackEntry::Standard::kWhereAdapted:
      return options.opaque_model || entry.adapted_to.overlaps(defense.traits().behavior);
    case AttackEntry::Standard::kAgainstFirstLine:
      return options.opaque_model || defense.traits().has_first_line;
    case AttackEntry::Standard::kNever:
      break;
  }
  return false;
}

Uses uses_of(const AttackEntry& entry, Access access) {
  switch (entry.attacker) {
    case Attacker::kWhiteBox:
      return Uses::kGradients;
    case Attacker::kSurrogate:
      return Uses::kSurrogate;
    case Attacker::kQueries:
      break;
  }
  return entry.needs_scores || (entry.prefers_scores && access != Access::kLabel) ? Uses::kScores
                                                                                  : Uses::kLabel;
}

bool lacks_a_surrogate(const AttackEntry& entry, const EvaluationOptions& options) {
  return entry.attacker == Attacker::kSurrogate && options.surrogates.empty() &&
         !(entry.takes_margin_gradient && options.surrogate_gradient);
}

bool lacks_a_kit(const AttackEntry& entry, const EvaluationOptions& options) {
  return entry.needs_defended_surrogates && !options.surrogate_kit;
}

PlannedAttack plan_attack(const Spec& spec, Access access, const AttackResources& resources) {
  const AttackEntry& entry = find_row(attack_table(), spec.name, "attack");
  const bool stands_apart = entry.attacker == Attacker::kSurrogate && resources.surrogates.empty();
  return {.name = spec.text(),
          .attack = make_attack(spec, resources),
          .uses = uses_of(entry, access),
          .attacker = stands_apart ? std::nullopt : std::optional(entry.attacker),
          .batch = make_batch_attack(spec),
          .only_first_queries = entry.only_first_queries};
}

/// The attacks that one item of `--attack` stands for.
std::vector<Spec> expand(const std::string& item, const EvaluationOptions& options,
                         const DefenseStack& defense) {
  const Spec spec = Spec::parse(item);
  const bool targeted = !options.images.target.empty();
  if (spec.text() != "standard" && spec.text() != "all") {
    const AttackEntry& entry = find_row(attack_table(), spec.name, "attack");
    if (const auto reason = obstacle(entry, options.threat, targeted)) {
      throw InputError(fmt::format("the attack {} {}", entry.name, *reason));
    }
    if (lacks_a_surrogate(entry, options)) {
      throw InputError(
          fmt::format("the attack {} needs --surrogate, a model with gradients", entry.name));
    }
    if (lacks_a_kit(entry, options)) {
      throw InputError(fmt::format(
          "the attack {} needs --surrogate-defender, a file from: r2b2 train defender --model",
          entry.name));
    }
    return {spec};
  }
  std::vector<Spec> specs;
  for (const AttackEntry& entry : attack_table()) {
    if (!obstacle(entry, options.threat, targeted) && !lacks_a_surrogate(entry, options) &&
        !lacks_a_kit(entry, options)) {
      if (spec.name == "all" || is_standard(entry, options, defense)) {
        specs.push_back({entry.name, {}});
      }
      if (entry.name == "apgd" && defense.traits().has_first_line && options.kit.moves) {
        specs.push_back(Spec::parse(kWithoutAveraging));
      }
      if (entry.has_fainter_forms && (options.opaque_model || defense.traits().has_first_line) &&
          (entry.attacker != Attacker::kSurrogate || !options.surrogates.empty())) {
        specs.push_back({entry.name, {{"strength", "0.5"}}});
        specs.push_back({entry.name, {{"strength", "0.25"}}});
      }
    }
  }
  return specs;
}

}  // namespace

std::vector<PlannedAttack> plan_attacks(const EvaluationOptions& options,
                                        const DefenseStack& defense,
                                        const AttackResources& resources) {
  std::vector<PlannedAttack> planned;
  const auto is_planned = [&](const std::string& name) {
    return std::any_of(planned.begin(), planned.end(),
                       [&](const PlannedAttack& each) { return each.name == name; });
  };
  for (const std::string& item : options.attacks) {
    for (const Spec& spec : expand(item, options, defense)) {
      if (!is_planned(spec.text())) {
        planned.push_back(plan_attack(spec, options.threat.access, resources));
      }
    }
  }
  for (const auto& [name, attack] : options.own_attacks) {
    const bool plain = std::all_of(
        name.begin(), name.end(), [](unsigned char c) { return std::isalnum(c) != 0 || c == '-'; });
    if (name.empty() || !plain || is_planned(name) || !attack) {
      throw InputError(fmt::format(
          "your attack '{}' needs a function, and a name of its own from letters, digits and '-'",
          printable(name)));
    }
    planned.push_back({name, attack, Uses::kScores});
  }
  if (planned.empty()) {
    throw InputError("there is no attack to run");
  }
  return planned;
}

std::vector<std::string> standard_attacks_left_out(const EvaluationOptions& options,
                                                   const DefenseStack& defense,
                                                   const std::vector<PlannedAttack>& planned) {
  std::vector<std::string> names;
  for (const Spec& spec : expand("standard", options, defense)) {
    if (std::ranges::count(planned, spec.text(), &PlannedAttack::name) == 0) {
      names.push_back(spec.text());
    }
  }
  return names;
}

void order_for_an_audit(std::vector<PlannedAttack>& attacks, const EvaluationOptions& options,
                        const DefenseStack& defense) {
  // The cheapest come first, and then the strongest by docs/attacks.md. Attacks with gradients and
  // those of a few queries always lead. Any that is not named here comes last.
  const std::vector<std::string> order = {
      "first-shot", "planting",    "square", "sparse-rs",  "adba",
      "poisoning",  "hopping",     "denial", "signhunter", "parsimonious",
      "rays",       "hopskipjump", "simba",  "autoattack", "pgd-annealed"};
  const Behavior& behavior = defense.traits().behavior;
  const bool scores_mislead = options.opaque_model || options.threat.access == Access::kLabel ||
                              behavior.stateful || behavior.falsifies_scores || behavior.random;
  std::set<std::string> leading = {"first-shot", "planting", "square", "sparse-rs"};
  if (scores_mislead) {
    leading.insert({"adba", "poisoning", "hopping", "denial", "hopskipjump", "square-averaged",
                    "square-reversed", "square-oars"});
  }
  for (PlannedAttack& attack : attacks) {
    attack.follows_up =
        only_queries(attack.uses) && !leading.contains(Spec::parse(attack.name).name);
  }
  std::ranges::stable_sort(attacks, {}, [&](const PlannedAttack& attack) {
    return std::tuple(attack.attacker, attack.follows_up, attack.name != kWithoutAveraging,
                      std::ranges::find(order, Spec::parse(attack.name).name));
  });
}

std::vector<PlannedAttack> attacks_in(const EvaluationPlan& plan, const DefenseStack& defense,
                                      const std::vector<PlannedAttack>& planned) {
  std::vector<PlannedAttack> stored;
  for (const PlannedCell& cell : plan.cells) {
    if (cell.key.defense != defense.name() || cell.key.epsilon != plan.epsilons.front()) {
      continue;
    }
    const auto found = std::ranges::find(planned, cell.key.attack, &PlannedAttack::name);
    if (found == planned.end()) {
      throw InputError(fmt::format(
          "the run that is resumed has the attack {} against {}, which these settings no longer "
          "give. Give --out another folder.",
          printable(cell.key.attack), defense.name()));
    }
    stored.push_back(*found);
  }
  return stored;
}

}  // namespace r2b2
