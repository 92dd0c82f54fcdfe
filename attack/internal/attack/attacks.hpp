#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "data/support/settings.hpp"
#include "models/behavior.hpp"
#include "r2b2/attack.hpp"
#include "r2b2/autoencoder.hpp"
#include "r2b2/classifier.hpp"

namespace r2b2 {

/// What an attacker has beside the oracle.
struct AttackResources {
  /// The latent space of the Bayesian attackers.
  std::shared_ptr<const Autoencoder> autoencoder;
  /// The gradient of a surrogate's margin of `label` over its nearest rival.
  std::function<Image(const Image&, int label)> margin_gradient;
  /// An image of the data set that would meet the task's goal, if there is one.
  std::function<std::optional<Image>(const AttackTask&, Rng&)> other_image;
  /// The attacker's own models for the same task. Each has gradients.
  std::vector<std::shared_ptr<Classifier>> surrogates;
  /// The white-box attacker's own copy of the defended model, for its gradients.
  std::shared_ptr<Classifier> white_box;
  /// `white_box` answers the same image differently each time, so attacks average its gradients.
  bool white_box_is_random = false;
  /// The surrogates behind a defender's kit that the attacker has made.
  std::vector<std::shared_ptr<Classifier>> defended_surrogates;
};

/// An attack's options, and the algorithm that they configure.
class AttackMethod {
 public:
  virtual ~AttackMethod() = default;
  virtual void describe(Settings& /*settings*/) {}
  virtual void run(Oracle& oracle, const AttackResources& resources, Rng& rng) const = 0;
};

/// What an attack states about itself, in its own file.
struct AttackEntry {
  /// When `--attack standard` runs it.
  enum class Standard {
    kNever,
    kAlways,
    /// Under label access, and wherever the usual label attack can't run: in L2, or with a target.
    kForLabels,
    /// Against a defense with a behavior that it is `adapted_to`.
    kWhereAdapted,
    /// Against a defense that preprocesses queries with a defender kit (`has_first_line`).
    kAgainstFirstLine
  };

  std::string name;
  std::string summary;
  /// The attack's paper, "after PAPER" if it takes only the idea from one, or "this project".
  std::string source;
  std::function<std::unique_ptr<AttackMethod>()> make;
  /// The weakest attacker who can run it.
  Attacker attacker = Attacker::kQueries;
  Standard standard = Standard::kNever;
  Behavior adapted_to;
  bool needs_scores = true;
  /// It can do without scores, but follows them where there are any.
  bool prefers_scores = false;
  /// It moves in a latent space, and takes the data set's VAE where there is one.
  bool uses_autoencoder = false;
  std::set<Norm> norms = {Norm::kLinf, Norm::kL2};
  bool has_targeted = true;
  /// Where there are no `surrogates`, it makes do with `margin_gradient`.
  bool takes_margin_gradient = false;
  /// Each of its few queries is an attack of its own, and so meets a fresh copy of the defense.
  bool only_first_queries = false;
  bool needs_defended_surrogates = false;
  /// Against a defense that acts on what looks perturbed, a suite also runs it at a half and a
  /// quarter of epsilon.
  bool has_fainter_forms = false;
};

/// Every attack.
const std::vector<AttackEntry>& attack_table();

/// Why the attack can't run under the threat, or nothing if it can.
std::optional<std::string> obstacle(const AttackEntry& entry, const Threat& threat, bool targeted);

/// Sets a method's options. Returns the value of the option `strength`, which every attack has.
double configure(AttackMethod& method, const Spec& spec);

/// From a name with options, such as "square:initial-share=0.1".
Attack make_attack(const Spec& spec, AttackResources resources);

}  // namespace r2b2
