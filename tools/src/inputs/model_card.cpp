#include "inputs/model_card.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "models/adapter/conventions.hpp"
#include "models/adapter/model_folder.hpp"

namespace r2b2 {
namespace {

/// Arrays at the model's size have been through its pipeline already.
bool is_framed_already(const Inputs& inputs, const Context& context) {
  const auto is_the_models = [&](Shape shape) {
    OpenOptions options{.conventions = inputs.conventions, .runtimes = context.platform.runtimes};
    options.hints.shapes.push_back(shape);
    try {
      return shape == (inputs.conventions.input_shape
                           ? *inputs.conventions.input_shape
                           : open_model(inputs.model, options).classifier->input_shape());
    } catch (const InputError&) {
      return false;  // The model is opened again later, and the error is reported then.
    }
  };
  if (inputs.own_data) {
    return is_the_models(inputs.own_data->shape);
  }
  if (const KnownDataset* known = inputs.data.known()) {
    return is_the_models(known->shape);
  }
  const std::string name = lowercase(inputs.data.name);
  return (name.ends_with(".npy") || name.ends_with(".npz")) &&
         is_the_models(inputs.data.load(inputs.split, std::nullopt).shape);
}

/// Returns each setting that it took, with its value.
std::vector<std::string> take_framing(const ModelCard& card, DataFlags& data) {
  DataFlags taken{.options = card.framing};
  DatasetOptions& offered = taken.options;
  DatasetOptions& options = data.options;
  if (data.rescales()) {
    offered = {.interpolation = offered.interpolation};
  }
  offered.interpolation = options.interpolation ? std::nullopt : offered.interpolation;
  offered.crop_mode = options.crop_mode ? std::nullopt : offered.crop_mode;
  options.resize = options.resize || offered.resize;
  options.crop = options.crop ? options.crop : offered.crop;
  options.crop_mode = options.crop_mode ? options.crop_mode : offered.crop_mode;
  options.interpolation = options.interpolation ? options.interpolation : offered.interpolation;

  Settings settings;
  taken.describe(settings);
  std::vector<std::string> texts;
  for (const Setting& setting : settings.all()) {
    if (const std::string value = join(setting.show(), ","); !value.empty() && value != "false") {
      texts.push_back(value == "true" ? setting.name : setting.name + " " + value);
    }
  }
  return texts;
}

/// The user's own file beside the model goes before what the model's publisher wrote.
ModelCard with_own_words(ModelCard card, const ModelCard& own) {
  const bool frames = own.framing.crop || own.framing.resize;
  if (frames) {
    card.framing = own.framing;
  }
  if (!own.classes.empty()) {
    card.classes = own.classes;
    card.classes_source = own.files.front();
  }
  if (frames || !own.classes.empty()) {
    card.files.push_back(own.files.front());
  }
  return card;
}

}  // namespace

void take_model_card(Inputs& inputs, const Context& context) {
  const std::filesystem::path& location = inputs.model.location;
  if (inputs.model.kind() != ModelSource::Kind::kFile) {
    return;
  }
  const std::filesystem::path file = model_file_in(location);
  const ModelOptions given = with_stored_conventions(inputs.conventions, file, "");
  const ModelCard own = card_beside(file);
  const ModelCard card =
      with_own_words(stated_card(location, given, context.platform.runtimes), own);
  for (const std::string& warning : card.warnings) {
    context.warn(warning);
  }
  if (card.files.empty()) {
    return;
  }
  std::vector<std::string> taken;
  if (!own.files.empty() && card.files.back() == own.files.front()) {
    taken = fill_conventions(inputs.conventions, given);
  }
  inputs.conventions = given;
  std::ranges::copy(fill_conventions(inputs.conventions, card.conventions),
                    std::back_inserter(taken));
  const bool frames = card.framing.crop || card.framing.resize;
  if (inputs.data.rescales() ||
      (frames && !context.settings.given("resize") && !is_framed_already(inputs, context))) {
    const std::vector<std::string> framing = take_framing(card, inputs.data);
    taken.insert(taken.end(), framing.begin(), framing.end());
  }
  if (inputs.classes_file.empty() && inputs.labels.classes.empty() && !card.classes.empty()) {
    inputs.labels.classes = card.classes;
    inputs.labels.classes_source = card.classes_source;
    taken.push_back(counted(std::ssize(card.classes), "class name"));
  }
  if (!taken.empty()) {
    context.monitor.message(
        fmt::format("Taken from {}: {}.", join(card.files, " and "), join(taken, "; ")));
  }
  for (const std::string& note : card.notes) {
    context.monitor.message(note);
  }
}

}  // namespace r2b2
