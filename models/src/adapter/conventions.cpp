#include "models/adapter/conventions.hpp"

#include <fmt/core.h>

#include "data/datasets/data_flags.hpp"
#include "data/support/yaml_settings.hpp"
#include "r2b2/labels.hpp"

namespace r2b2 {
namespace {

double value_for(const std::vector<double>& values, const char* name, int channel, int channels,
                 double otherwise) {
  if (values.size() > 1 && std::ssize(values) != channels) {
    throw InputError(fmt::format("{} has {} values, but the images have {} channel{}", name,
                                 values.size(), channels, channels == 1 ? "" : "s"));
  }
  return values.empty() ? otherwise : values[values.size() == 1 ? 0 : channel];
}

}  // namespace

void describe(Settings& settings, ModelOptions& options) {
  settings.add("input-shape", options.input_shape, "Size of the model's images, such as 3x224x224");
  settings.add("mean", options.mean,
               "The model takes (pixel - mean) / std: one, or one per channel");
  settings.add("std", options.std, "See --mean", {1e-9});
  settings.add("input-range", options.input_range,
               "The model's value for white, such as 255; applied before --mean", {1e-9});
  settings.add_choice("layout", options.layout, {"auto", "nchw", "nhwc", "flat", "nhw"},
                      "Order of the model's input");
  settings.add_choice("channels", options.channels, {"auto", "rgb", "bgr"},
                      "The model's color order (auto is rgb unless stored otherwise)");
  settings.add_choice("outputs", options.outputs,
                      {"auto", "logits", "probabilities", "log-probabilities"},
                      "What the model returns");
  settings.add("output-key", options.output_key,
               "Dict key or tuple position of the scores, if the model returns several tensors");
}

std::filesystem::path conventions_file(const std::filesystem::path& model) {
  return std::filesystem::path(model).replace_extension(".r2b2.yaml");
}

std::vector<std::string> fill_conventions(ModelOptions& options, ModelOptions defaults) {
  Settings settings;
  Settings offered;
  describe(settings, options);
  describe(offered, defaults);
  const auto is_open = [](const Setting& setting) {
    const std::vector<std::string> items = setting.show();
    return items.empty() || items.front() == "auto";
  };
  std::vector<std::string> taken;
  for (const Setting& setting : offered.all()) {
    if (!is_open(setting) && is_open(settings.at(setting.name))) {
      settings.set_items(setting.name, setting.show(), "", {});
      taken.push_back(setting.name + " " + join(setting.show(), ","));
    }
  }
  return taken;
}

void describe(Settings& settings, ModelCard& card) {
  describe(settings, card.conventions);
  describe_framing(settings, card.framing);
  settings.add("classes", card.classes,
               "The class names in the order of the outputs, or their file");
}

ModelCard card_beside(const std::filesystem::path& model) {
  ModelCard card;
  if (const std::filesystem::path file = conventions_file(model); std::filesystem::exists(file)) {
    Settings settings;
    describe(settings, card);
    read_yaml_file(file, settings);
    if (card.classes.size() == 1) {
      card.classes = read_classes(file.parent_path() / card.classes.front());
    }
    card.files = {file.filename().string()};
  }
  return card;
}

ModelOptions with_stored_conventions(const ModelOptions& given, const std::filesystem::path& model,
                                     const std::string& metadata) {
  ModelOptions merged;
  Settings settings;
  describe(settings, merged);
  if (!metadata.empty()) {
    read_yaml(metadata, model.string() + " (r2b2.json)", {}, settings);
  }
  ModelOptions completed = given;
  fill_conventions(completed, card_beside(model).conventions);
  fill_conventions(completed, merged);
  return completed;
}

PixelMap::PixelMap(const ModelOptions& options, int channels) {
  for (int channel = 0; channel < channels; ++channel) {
    const double deviation = value_for(options.std, "std", channel, channels, 1);
    scale.push_back(static_cast<float>(options.input_range.value_or(1) / deviation));
    offset.push_back(
        static_cast<float>(-value_for(options.mean, "mean", channel, channels, 0) / deviation));
  }
}

}  // namespace r2b2
