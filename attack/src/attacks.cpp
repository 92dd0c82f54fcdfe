#include "attack/attacks.hpp"

#include <fmt/core.h>

#include <array>

#include "attack/counting_oracle.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

struct NormWords {
  const char* name;
  const char* flag;
};

NormWords words_for(Norm norm) {
  constexpr std::array<NormWords, 5> kWords = {
      {{"L-infinity", "linf"}, {"L2", "l2"}, {"L0", "l0"}, {"patch", "patch"}, {"L1", "l1"}}};
  return kWords.at(static_cast<int>(norm));
}

std::string lacking_form(const AttackEntry& entry, Norm wanted) {
  std::vector<std::string> flags;
  flags.reserve(entry.norms.size());
  for (const Norm norm : entry.norms) {
    flags.emplace_back(words_for(norm).flag);
  }
  return fmt::format("has no {} form. It runs under --norm {}", words_for(wanted).name,
                     join(flags, " or "));
}

}  // namespace

// Each is defined in the file of its attack.
// NOLINTBEGIN(readability-redundant-declaration): in a unity build, that file may come first.
AttackEntry square_attack();
AttackEntry parsimonious_attack();
AttackEntry signhunter_attack();
AttackEntry nes_attack();
AttackEntry simba_attack();
AttackEntry gp_ucb_attack();
AttackEntry thompson_attack();
AttackEntry random_attack();
AttackEntry rays_attack();
AttackEntry hopskipjump_attack();
AttackEntry transfer_attack();
AttackEntry square_averaged_attack();
AttackEntry square_reversed_attack();
AttackEntry square_oars_attack();
AttackEntry oars_attack();
AttackEntry blinding_attack();
AttackEntry poisoning_attack();
AttackEntry flushing_attack();
AttackEntry hopping_attack();
AttackEntry denial_attack();
AttackEntry adba_attack();
AttackEntry cgba_attack();
AttackEntry sparse_rs_attack();
AttackEntry first_shot_attack();
AttackEntry planting_attack();
AttackEntry r2b2_attack();
AttackEntry gfcs_attack();
AttackEntry transfer_kit_attack();
AttackEntry fgsm_attack();
AttackEntry pgd_attack();
AttackEntry apgd_attack();
AttackEntry targeted_apgd_attack();
AttackEntry targeted_fab_attack();
AttackEntry autoattack_attack();
AttackEntry annealed_pgd_attack();
// NOLINTEND(readability-redundant-declaration)

const std::vector<AttackEntry>& attack_table() {
  static const std::vector<AttackEntry> table = {square_attack(),
                                                 parsimonious_attack(),
                                                 signhunter_attack(),
                                                 nes_attack(),
                                                 simba_attack(),
                                                 gp_ucb_attack(),
                                                 thompson_attack(),
                                                 random_attack(),
                                                 rays_attack(),
                                                 hopskipjump_attack(),
                                                 transfer_attack(),
                                                 square_averaged_attack(),
                                                 square_reversed_attack(),
                                                 square_oars_attack(),
                                                 oars_attack(),
                                                 blinding_attack(),
                                                 poisoning_attack(),
                                                 flushing_attack(),
                                                 hopping_attack(),
                                                 denial_attack(),
                                                 adba_attack(),
                                                 cgba_attack(),
                                                 sparse_rs_attack(),
                                                 first_shot_attack(),
                                                 planting_attack(),
                                                 r2b2_attack(),
                                                 gfcs_attack(),
                                                 transfer_kit_attack(),
                                                 fgsm_attack(),
                                                 pgd_attack(),
                                                 apgd_attack(),
                                                 targeted_apgd_attack(),
                                                 targeted_fab_attack(),
                                                 autoattack_attack(),
                                                 annealed_pgd_attack()};
  return table;
}

std::optional<std::string> obstacle(const AttackEntry& entry, const Threat& threat, bool targeted) {
  if (entry.attacker == Attacker::kWhiteBox && threat.access != Access::kGradients) {
    return "needs --access gradients";
  }
  if (entry.needs_scores && threat.access == Access::kLabel) {
    return "needs scores, but --access label reveals only the label";
  }
  if (entry.needs_scores && targeted && threat.access == Access::kTopK) {
    return "needs the target's score, which --access top-k may hide";
  }
  if (!entry.norms.contains(threat.norm)) {
    return lacking_form(entry, threat.norm);
  }
  if (!entry.has_targeted && targeted) {
    return "has no targeted form";
  }
  return std::nullopt;
}

double configure(AttackMethod& method, const Spec& spec) {
  double strength = 1;
  Settings settings;
  method.describe(settings);
  settings.add("strength", strength, "The share of epsilon that it uses", {0, 1});
  spec.apply(settings);
  return strength;
}

Attack make_attack(const Spec& spec, AttackResources resources) {
  const AttackEntry& entry = find_row(attack_table(), spec.name, "attack");
  const std::shared_ptr<AttackMethod> method = entry.make();
  return [&entry, method, strength = configure(*method, spec), held = std::move(resources)](
             Oracle& oracle, Rng& rng) {
    if (const Norm norm = oracle.task().threat.norm; !entry.norms.contains(norm)) {
      throw InputError(fmt::format("the attack {} {}", entry.name, lacking_form(entry, norm)));
    }
    FainterOracle fainter(oracle, strength);
    method->run(strength < 1 ? fainter : oracle, held, rng);
  };
}

}  // namespace r2b2
