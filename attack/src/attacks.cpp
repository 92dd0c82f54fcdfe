#include "attack/src/attacks.hpp"

namespace r2b2 {

const std::vector<AttackEntry>& attack_table() {
  static const std::vector<AttackEntry> table = {
      {"square", "Random search with squares (Andriushchenko et al. 2020)", square_attack,
       "always"},
      {.name = "parsimonious",
       .summary = "Lazy greedy search over blocks (Moon et al. 2019)",
       .make = parsimonious_attack,
       .standard = "always",
       .has_l2 = false},
      {"signhunter", "Halving search for the gradient's signs (Al-Dujaili and O'Reilly 2020)",
       signhunter_attack, "always"},
      {"nes", "Steps on estimated gradients (Ilyas et al. 2018)", nes_attack},
      {"simba", "Steps along cosines or pixels (Guo et al. 2019)", simba_attack, "always"},
      {.name = "gp-ucb",
       .summary = "Bayesian optimization in a latent space",
       .make = gp_ucb_attack,
       .has_l2 = false},
      {.name = "thompson",
       .summary = "Thompson sampling in a latent space",
       .make = thompson_attack,
       .has_l2 = false},
      {.name = "random",
       .summary = "A fresh corner of the ball each query",
       .make = random_attack,
       .standard = "always",
       .needs_scores = false},
      {.name = "rays",
       .summary = "Searches rays for the boundary (Chen and Gu 2020)",
       .make = rays_attack,
       .standard = "always",
       .needs_scores = false,
       .has_l2 = false,
       .has_targeted = false},
      {.name = "hopskipjump",
       .summary = "Walks along the boundary (Chen et al. 2020)",
       .make = hopskipjump_attack,
       .standard = "label-only",
       .needs_scores = false},
      {.name = "transfer",
       .summary = "PGD on a surrogate, then a few queries",
       .make = transfer_attack,
       .needs_scores = false,
       .needs_surrogate = true},
      {"square-averaged", "Against noise: averages several answers", square_averaged_attack,
       "random"},
      {"square-reversed", "Against falsified scores: follows a higher margin, and turns when stuck",
       square_reversed_attack, "falsifies"},
      {"square-oars", "Against rejection: resamples until queries pass (Feng et al. 2023)",
       square_oars_attack, "rejects"},
      {"blinding", "Against state: searches in disguise, then sends the real image",
       blinding_attack, "stateful"},
      {.name = "poisoning",
       .summary = "Against state: is first with a wrong label",
       .make = poisoning_attack,
       .standard = "stateful",
       .needs_scores = false},
      {"flushing", "Against state: evicts it with unrelated queries", flushing_attack, "stateful"}};
  return table;
}

std::optional<std::string> obstacle(const AttackEntry& entry, const Threat& threat, bool targeted) {
  if (entry.needs_scores && threat.access == Access::kLabel) {
    return "needs scores, but --access label reveals only the label";
  }
  if (entry.needs_scores && targeted && threat.access == Access::kTopK) {
    return "needs the target's score, which --access top-k may hide";
  }
  if (!entry.has_l2 && threat.norm == Norm::kL2) {
    return "has no L2 form";
  }
  if (!entry.has_targeted && targeted) {
    return "has no targeted form";
  }
  return std::nullopt;
}

Attack make_attack(const Spec& spec, AttackResources resources) {
  const std::shared_ptr<AttackMethod> method = find_row(attack_table(), spec.name, "attack").make();
  Settings settings;
  method->describe(settings);
  spec.apply(settings);
  return [method, held = std::move(resources)](Oracle& oracle, Rng& rng) {
    method->run(oracle, held, rng);
  };
}

}  // namespace r2b2
