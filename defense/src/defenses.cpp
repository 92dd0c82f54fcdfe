#include "defense/src/defenses.hpp"

#include <algorithm>
#include <random>

#include "r2b2/defense.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

class NoDefense : public DefenseMethod {
 public:
  [[nodiscard]] std::shared_ptr<Classifier> wrap(std::shared_ptr<Classifier> model,
                                                 const DefenseResources& /*resources*/,
                                                 Rng /*rng*/) const override {
    return model;
  }
};

std::unique_ptr<DefenseMethod> no_defense() { return std::make_unique<NoDefense>(); }

class Preprocessed : public Classifier {
 public:
  Preprocessed(std::shared_ptr<Classifier> model, std::function<Image(const Image&)> transform)
      : Classifier(model->input_shape(), model->classes()),
        model_(std::move(model)),
        transform_(std::move(transform)) {}

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Image> changed(images.size());
    std::transform(images.begin(), images.end(), changed.begin(), std::cref(transform_));
    return model_->classify(changed);
  }

  std::shared_ptr<Classifier> model_;
  std::function<Image(const Image&)> transform_;
};

}  // namespace

const std::vector<DefenseEntry>& defense_table() {
  static const std::vector<DefenseEntry> table = {
      {"none", "The model as it is", no_defense},
      {"noise", "Gaussian noise on the input (Qin et al. 2021)", noise_defense, {"random"}},
      {"aaa",
       "Falsifies the margin and keeps the label (Chen et al. 2022)",
       aaa_defense,
       {"falsifies"}},
      {"blacklight",
       "Rejects a query like an earlier one (Li et al. 2022)",
       blacklight_defense,
       {"rejects", "stateful"}},
      {"jpeg", "Recompresses the input", jpeg_defense},
      {"squeeze", "Fewer bits and a median filter (Xu et al. 2018)", squeeze_defense},
      {"sticky",
       "Repeats the first answer given to a near-duplicate",
       sticky_defense,
       {"stateful", "kit"}},
      {"r2b2", "The R2-B2 defender", r2b2_defense, {"stateful", "kit"}},
      {"latent-random",
       "Ablation: r2b2 with random moves in place of the GP",
       latent_random_defense,
       {"stateful", "kit"}},
      {"purifier", "Ablation: r2b2's purifier alone", purifier_defense, {"kit"}},
      {"anchor-sticky",
       "Ablation: sticky with r2b2's purifier and anchor rule",
       anchor_sticky_defense,
       {"stateful", "kit"}},
      {"paper-told-label",
       "Not deployable: the paper's defender, which is told the true label",
       told_label_defense,
       {"random", "kit", "told-label"}}};
  return table;
}

DefenseStack::DefenseStack(const std::string& text) {
  std::vector<std::string> names;
  for (const std::string& part : text.empty() ? std::vector{text} : split(text, "+")) {
    const Spec spec = Spec::parse(part);
    const DefenseEntry& entry = find_row(defense_table(), spec.name, "defense");
    Settings settings;
    layers_.emplace_back(entry.make())->describe(settings);
    spec.apply(settings);
    names.push_back(spec.text());
    traits_.insert(traits_.end(), entry.traits.begin(), entry.traits.end());
  }
  name_ = join(names, "+");
}

bool DefenseStack::has(const std::string& trait) const {
  return std::find(traits_.begin(), traits_.end(), trait) != traits_.end();
}

DefenseStack::Built DefenseStack::build(std::shared_ptr<Classifier> model,
                                        const DefenseResources& resources) const {
  if (!model) {
    throw InputError("a defense needs a model to wrap");
  }
  const Rng rng(seed_or_entropy(resources.defender.seed));
  Built built{std::move(model), {}};
  for (std::size_t i = layers_.size(); i-- > 0;) {
    const std::shared_ptr<Classifier> inner = built.classifier;
    built.classifier = layers_[i]->wrap(inner, resources, rng.split(i));
    if (auto defender = std::dynamic_pointer_cast<Defender>(built.classifier);
        defender && defender != inner) {
      built.defenders.push_back(std::move(defender));
    }
  }
  return built;
}

std::uint64_t seed_or_entropy(std::optional<std::uint64_t> seed) {
  if (seed) {
    return *seed;
  }
  std::random_device entropy;
  return std::uniform_int_distribution<std::uint64_t>()(entropy);
}

std::shared_ptr<Classifier> preprocessed(std::shared_ptr<Classifier> model,
                                         std::function<Image(const Image&)> transform) {
  return std::make_shared<Preprocessed>(std::move(model), std::move(transform));
}

std::shared_ptr<Classifier> make_defense(const std::string& spec, std::shared_ptr<Classifier> model,
                                         const DefenderOptions& options) {
  return DefenseStack(spec).build(std::move(model), {options}).classifier;
}

}  // namespace r2b2
