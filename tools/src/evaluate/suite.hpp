#pragma once

#include <optional>
#include <string>
#include <vector>

#include "attack/batch_attack.hpp"
#include "defense/defenses.hpp"
#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"

namespace r2b2 {

struct PlannedAttack {
  std::string name;
  Attack attack;
  Uses uses;
  /// Whose verdict it counts for under a cascade. Nobody's for `transfer` without a surrogate.
  std::optional<Attacker> attacker = Attacker::kQueries;
  /// Set for a white-box attack, and run in place of `attack`.
  BatchAttack batch;
  /// See `AttackEntry::only_first_queries`.
  bool only_first_queries = false;
  /// In an audit, it gets its whole budget only on an image where a leading attack came close.
  bool follows_up = false;
};

/// The attacks that `options` sets against one defense. Throws InputError for a named attack that
/// can't run under the threat.
std::vector<PlannedAttack> plan_attacks(const EvaluationOptions& options,
                                        const DefenseStack& defense,
                                        const AttackResources& resources);

/// The attacks of the standard suite that are not among `planned`.
std::vector<std::string> standard_attacks_left_out(const EvaluationOptions& options,
                                                   const DefenseStack& defense,
                                                   const std::vector<PlannedAttack>& planned);

/// Puts the standard suite into an audit's order, and marks the attacks that follow up.
void order_for_an_audit(std::vector<PlannedAttack>& attacks, const EvaluationOptions& options,
                        const DefenseStack& defense);

/// The attacks that a stored plan sets against one defense, in its order. They may be fewer than
/// `planned`, since "all" grows from release to release.
std::vector<PlannedAttack> attacks_in(const EvaluationPlan& plan, const DefenseStack& defense,
                                      const std::vector<PlannedAttack>& planned);

}  // namespace r2b2
