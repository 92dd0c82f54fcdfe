// The R2-B2 defender and its ablations.

#include "defender/engine.hpp"
#include "defender/options.hpp"
#include "defense/defenses.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// Of the defender and its ablations with memory, which share their rules.
constexpr DefenseTraits kDefenderTraits{
    .behavior = {.stateful = true}, .uses_kit = true, .has_first_line = true, .revision = 3};

class Tracking : public DefenseMethod {
 public:
  explicit Tracking(Policy policy) : policy_(policy) {}

  void describe(Settings& settings) override {
    settings.add("epsilon", epsilon_, "The budget to defend against (default: --epsilon)",
                 {0, 0.999});
    settings.add("memory", memory_, "Cap on the tracks, in MiB (default: 480)", {0.001, 1e7});
    settings.add("radius", radius_, "Match radius (default: the defender file's)", {0, 2});
    if (policy_ != Policy::kRepeatFirst) {
      settings.add("witness", witness_, "The witness's weight (default: the defender file's)",
                   {0, 1e3});
    }
    if (policy_ == Policy::kLearnedMoves || policy_ == Policy::kRandomMoves) {
      settings.add("probes", probes_,
                   "The most moves tried to overrule (default: 0; latent-random: 8)", {0, 1000});
      settings.add("hold", hold_, "Show the same scores for a label in a track (default: true)");
      settings.add("reject", reject_, "Refuse a query in place of overruling it (default: false)");
      settings.add("lock", lock_, "A track shows one label, or is locked (default: false)");
      settings.add("cooldown", cooldown_, "Seconds of a track's first lock (default: 300)",
                   {0, 1e9});
    }
  }

  [[nodiscard]] std::optional<double> own_epsilon() const override { return epsilon_; }

  [[nodiscard]] std::shared_ptr<Classifier> wrap(std::shared_ptr<Classifier> model,
                                                 const DefenseResources& resources,
                                                 Rng rng) const override {
    DefenderOptions options = resources.defender;
    options.seed = rng.bits();
    options.epsilon = epsilon_ ? epsilon_ : options.epsilon;
    options.kit.match_radius = radius_ ? radius_ : options.kit.match_radius;
    options.kit.witness_weight = witness_.value_or(options.kit.witness_weight);
    options.memory = memory_.value_or(options.memory);
    options.probes = probes_.value_or(policy_ == Policy::kRandomMoves ? 8 : options.probes);
    options.hold = hold_.value_or(options.hold);
    options.lock = lock_.value_or(options.lock);
    options.cooldown = cooldown_.value_or(options.cooldown);
    if (cooldown_ && !options.lock) {
      throw InputError("cooldown is the length of a lock, so it needs lock=true");
    }
    if (reject_) {
      options.on_conflict =
          *reject_ ? DefenderOptions::OnConflict::kReject : DefenderOptions::OnConflict::kAnswer;
    }
    if (policy_ == Policy::kRepeatFirst) {
      options.kit.purifier = nullptr;
      options.kit.witness = nullptr;
      options.kit.moves = nullptr;
    }
    return std::make_shared<ServedDefender>(
        std::make_unique<DefenderEngine>(std::move(model), options, policy_));
  }

 private:
  Policy policy_;
  std::optional<double> epsilon_;
  std::optional<double> memory_;
  std::optional<double> radius_;
  std::optional<double> witness_;
  std::optional<int> probes_;
  std::optional<bool> hold_;
  std::optional<bool> reject_;
  std::optional<bool> lock_;
  std::optional<double> cooldown_;
};

class PurifierAlone : public DefenseMethod {
 public:
  [[nodiscard]] std::shared_ptr<Classifier> wrap(std::shared_ptr<Classifier> model,
                                                 const DefenseResources& resources,
                                                 Rng /*rng*/) const override {
    const DefenderOptions options = resolved(resources.defender, *model);
    if (!options.kit.purifier) {
      throw InputError("the defense purifier needs --defender, a file from: r2b2 train defender");
    }
    const FirstLine first_line(options.kit, *options.epsilon);
    return preprocessed(
        std::move(model),
        [first_line](const Image& image) { return first_line.purify(image).image; },
        [first_line](const Image& image) { return first_line.purify_differentiably(image); });
  }
};

class BehindFirstLine : public ModelWrapper {
 public:
  BehindFirstLine(std::shared_ptr<Classifier> model, const DefenderOptions& options)
      : ModelWrapper(std::move(model)),
        first_line_(options.kit, options.epsilon.value(),
                    Rng(options.seed.value()).split("moves")) {}

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      answers.push_back(
          first_line_.judge(model(), image, first_line_.purify(image), hash_of(image)).answer);
    }
    return answers;
  }

  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    return first_line_.gradients(model(), images, slope);
  }

  FirstLine first_line_;
};

class FirstLineAlone : public DefenseMethod {
 public:
  [[nodiscard]] std::shared_ptr<Classifier> wrap(std::shared_ptr<Classifier> model,
                                                 const DefenseResources& resources,
                                                 Rng rng) const override {
    DefenderOptions options = resources.defender;
    options.seed = rng.bits();
    return behind_first_line(std::move(model), options);
  }
};

}  // namespace

std::shared_ptr<Classifier> behind_first_line(std::shared_ptr<Classifier> model,
                                              const DefenderOptions& options) {
  const DefenderOptions chosen = resolved(options, *model);
  return std::make_shared<BehindFirstLine>(std::move(model), chosen);
}

DefenseEntry first_line_defense() {
  return {.name = "first-line",
          .summary = "Ablation: r2b2's purifier, moves and witness, with no memory",
          .source = "this project",
          .make = [] { return std::make_unique<FirstLineAlone>(); },
          .traits = {.uses_kit = true, .has_first_line = true}};
}

DefenseEntry r2b2_defense() {
  return {.name = "r2b2",
          .summary = "The R2-B2 defender: purifier, moves, witness and memory",
          .source = "this project, after Dai et al. 2020",
          .make = [] { return std::make_unique<Tracking>(Policy::kLearnedMoves); },
          .traits = kDefenderTraits};
}

DefenseEntry latent_random_defense() {
  return {.name = "latent-random",
          .summary = "Ablation: r2b2:probes=8 with random moves in place of the GP",
          .source = "this project",
          .make = [] { return std::make_unique<Tracking>(Policy::kRandomMoves); },
          .traits = kDefenderTraits};
}

DefenseEntry sticky_defense() {
  return {.name = "sticky",
          .summary = "Repeats the first answer given to a near-duplicate",
          .source = "this project",
          .make = [] { return std::make_unique<Tracking>(Policy::kRepeatFirst); },
          .traits = {.behavior = {.stateful = true}, .uses_kit = true}};
}

DefenseEntry anchor_sticky_defense() {
  return {.name = "anchor-sticky",
          .summary = "The same as r2b2 with its defaults",
          .source = "this project",
          .make = [] { return std::make_unique<Tracking>(Policy::kRepeatAnchor); },
          .traits = kDefenderTraits};
}

DefenseEntry purifier_defense() {
  return {.name = "purifier",
          .summary = "Ablation: r2b2's purifier alone",
          .source = "this project",
          .make = [] { return std::make_unique<PurifierAlone>(); },
          .traits = {.uses_kit = true, .has_first_line = true}};
}

}  // namespace r2b2
