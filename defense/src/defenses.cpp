#include "defense/defenses.hpp"

#include "defender/options.hpp"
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

DefenseEntry no_defense() {
  return {.name = "none", .summary = "The model as it is", .make = [] {
            return std::make_unique<NoDefense>();
          }};
}

}  // namespace

// Each is defined in the file of its defense.
// NOLINTBEGIN(readability-redundant-declaration): in a unity build, that file may come first.
DefenseEntry noise_defense();
DefenseEntry smoothing_defense();
DefenseEntry aaa_defense();
DefenseEntry aaa_sine_defense();
DefenseEntry blacklight_defense();
DefenseEntry qpa_defense();
DefenseEntry witness_defense();
DefenseEntry jpeg_defense();
DefenseEntry squeeze_defense();
DefenseEntry sticky_defense();
DefenseEntry r2b2_defense();
DefenseEntry latent_random_defense();
DefenseEntry purifier_defense();
DefenseEntry first_line_defense();
DefenseEntry anchor_sticky_defense();
DefenseEntry told_label_defense();
// NOLINTEND(readability-redundant-declaration)

const std::vector<DefenseEntry>& defense_table() {
  static const std::vector<DefenseEntry> table = {
      no_defense(),         noise_defense(),      aaa_defense(),           aaa_sine_defense(),
      blacklight_defense(), qpa_defense(),        jpeg_defense(),          squeeze_defense(),
      sticky_defense(),     witness_defense(),    r2b2_defense(),          latent_random_defense(),
      purifier_defense(),   first_line_defense(), anchor_sticky_defense(), told_label_defense(),
      smoothing_defense()};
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
    traits_ = {traits_.behavior.with(entry.traits.behavior),
               traits_.uses_kit || entry.traits.uses_kit,
               traits_.told_label || entry.traits.told_label,
               traits_.has_first_line || entry.traits.has_first_line,
               std::max(traits_.revision, entry.traits.revision)};
  }
  name_ = join(names, "+");
}

std::optional<double> DefenseStack::own_epsilon() const {
  std::optional<double> largest;
  for (const std::shared_ptr<DefenseMethod>& layer : layers_) {
    largest = std::max(largest, layer->own_epsilon());
  }
  return largest;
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

std::shared_ptr<Classifier> make_defense(const std::string& spec, std::shared_ptr<Classifier> model,
                                         const DefenderOptions& options) {
  return DefenseStack(spec).build(std::move(model), {options}).classifier;
}

}  // namespace r2b2
