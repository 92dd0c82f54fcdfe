#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "data/src/settings.hpp"
#include "r2b2/attack.hpp"
#include "r2b2/autoencoder.hpp"

namespace r2b2 {

/// What an attacker has beside the oracle.
struct AttackResources {
  /// The latent space of the Bayesian attackers.
  std::shared_ptr<const Autoencoder> autoencoder;
  /// The gradient of a surrogate's margin of `label` over its nearest rival.
  std::function<Image(const Image&, int label)> margin_gradient;
  /// An image of the data set that would meet the task's goal, if there is one.
  std::function<std::optional<Image>(const AttackTask&, Rng&)> other_image;
};

/// An attack's options, and the algorithm that they configure.
class AttackMethod {
 public:
  virtual ~AttackMethod() = default;
  virtual void describe(Settings& /*settings*/) {}
  virtual void run(Oracle& oracle, const AttackResources& resources, Rng& rng) const = 0;
};

struct AttackEntry {
  std::string name;
  std::string summary;
  std::unique_ptr<AttackMethod> (*make)();
  /// Where it is in the standard suite: "always", or against defenses with this trait.
  std::string standard;
  bool needs_scores = true;
  bool has_l2 = true;
  bool has_targeted = true;
  /// It assumes an attacker who holds a model, so it stays out of the worst case.
  bool needs_surrogate = false;
};

/// Every attack.
const std::vector<AttackEntry>& attack_table();

/// Why the attack can't run under the threat, or nothing if it can.
std::optional<std::string> obstacle(const AttackEntry& entry, const Threat& threat, bool targeted);

/// From a name with options, such as "square:initial-share=0.1".
Attack make_attack(const Spec& spec, AttackResources resources);

// One file each.
std::unique_ptr<AttackMethod> square_attack();
std::unique_ptr<AttackMethod> square_averaged_attack();
std::unique_ptr<AttackMethod> square_reversed_attack();
std::unique_ptr<AttackMethod> square_oars_attack();
std::unique_ptr<AttackMethod> parsimonious_attack();
std::unique_ptr<AttackMethod> signhunter_attack();
std::unique_ptr<AttackMethod> nes_attack();
std::unique_ptr<AttackMethod> simba_attack();
std::unique_ptr<AttackMethod> gp_ucb_attack();
std::unique_ptr<AttackMethod> thompson_attack();
std::unique_ptr<AttackMethod> random_attack();
std::unique_ptr<AttackMethod> rays_attack();
std::unique_ptr<AttackMethod> hopskipjump_attack();
std::unique_ptr<AttackMethod> transfer_attack();
std::unique_ptr<AttackMethod> blinding_attack();
std::unique_ptr<AttackMethod> poisoning_attack();
std::unique_ptr<AttackMethod> flushing_attack();

}  // namespace r2b2
