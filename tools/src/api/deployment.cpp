#include "api/deployment.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/datasets/label_map.hpp"
#include "defense/separation.hpp"
#include "inputs/kits.hpp"

namespace r2b2 {
namespace {

/// The data set's images at the model's input shape, if they can be loaded. A published data set
/// may be absent without a warning, since its name also selects the shipped files.
std::optional<Dataset> images_for(const Classifier& model, const DataFlags& data,
                                  const Context& context) {
  try {
    return data.name.empty() ? std::nullopt
                             : std::optional(data.load(Split::kTest, model.input_shape()));
  } catch (const InputError& error) {
    if (data.known() == nullptr) {
      context.warn(fmt::format("it is not checked that epsilon fits the data: {}", error.what()));
    }
    return std::nullopt;
  }
}

}  // namespace

void Deployment::describe(Settings& settings) {
  inputs.describe(settings);
  settings.add("defense", defense, "A defense as name[:option=value]; a+b stacks two")
      .common()
      .choices = names_of(defense_table());
  inputs.describe_defender(settings);
  settings.at("defender").common();
  settings
      .add_epsilon("epsilon", options.epsilon,
                   "The L-infinity budget to defend against (default: the kit's, else 0.05)")
      .common();
  settings.add("seed", options.seed,
               "The defense's seed (default: from the system, as it should be in service)");
}

DefenseStack::Built Deployment::build(std::optional<Shape> shape, const Context& context) {
  context.settings.blame("epsilon", [&] { require_pixel_units(options.epsilon.value_or(0)); });
  context.settings.blame("defense", [&] { defense = DefenseStack(defense).name(); });
  const DefenseStack stack(defense);
  if (const KnownDataset* known = inputs.data.known()) {
    // The data itself is not needed, and need not be there.
    shape = known->shape;
  } else if (!inputs.data.name.empty()) {
    shape = inputs.data.load(Split::kTest, std::nullopt).shape;
  }
  bare = inputs.load_model(shape, context);
  const std::shared_ptr<Classifier>& model = bare.classifier;
  if (stack.traits().uses_kit) {
    const bool first_line = stack.traits().has_first_line;
    const auto images = first_line ? images_for(*model, inputs.data, context) : std::nullopt;
    // Here --resize applies to incoming pictures and says nothing about the model, so the shapes
    // decide whether a shipped kit fits.
    options.kit = defenders_kit(
        inputs, {*model, images ? &*images : nullptr, first_line, model->input_shape() == shape},
        context);
    // A fit assumes the same, so its kit is served on pictures as it saw them.
    if (options.kit.moves && inputs.model.kind() == ModelSource::Kind::kFile &&
        inputs.data.known() == nullptr && !inputs.data.rescales()) {
      inputs.data.options.crop = 1;
      inputs.note_assumptions(model->input_shape());
      std::ranges::for_each(inputs.assumed,
                            [&](const std::string& line) { context.monitor.message(line); });
    }
    if (first_line && options.epsilon && options.kit.epsilon &&
        *options.epsilon > 1.5 * *options.kit.epsilon) {
      context.warn(fmt::format(
          "epsilon is {:.4g}, but the kit was trained for {:.4g}, and holds less beyond that.",
          *options.epsilon, *options.kit.epsilon));
    }
    if (images && stack.traits().overrules()) {
      require_room_in_tracks(*images, stack.own_epsilon().value_or(defended_epsilon(options)),
                             "The defender would change innocent answers. Give that as --epsilon.",
                             context.monitor);
    }
  }
  return stack.build(model, {options});
}

std::string Deployment::kit_checksum() const {
  const auto found = inputs.checksums.find("defender");
  return found != inputs.checksums.end() ? found->second : "";
}

std::vector<std::string> Deployment::names_of_outputs() const {
  const int outputs = bare.classifier->classes();
  if (!inputs.labels.classes.empty()) {
    return output_names(inputs.labels, outputs);
  }
  const KnownDataset* known = inputs.data.known();
  return known != nullptr && std::ssize(known->class_names) == outputs ? known->class_names
                                                                       : std::vector<std::string>();
}

}  // namespace r2b2
