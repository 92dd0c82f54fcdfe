#include "runtimes/onnx/onnx_card.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "data/datasets/label_map.hpp"
#include "data/support/files.hpp"
#include "data/support/yaml_settings.hpp"
#include "models/adapter/conventions.hpp"
#include "runtimes/onnx/onnx_file.hpp"

namespace r2b2 {
namespace {

/// By keys in lower case.
using Metadata = std::map<std::string, std::string>;

/// Old files list their weights among the inputs.
const onnx::Value::TensorType& image_type(const onnx::Graph& graph) {
  const auto image = std::ranges::find_if(graph.input(), [&](const onnx::Value& input) {
    return std::ranges::count(graph.initializer(), input.name(), &onnx::Tensor::name) == 0;
  });
  return (image == graph.input().end() ? onnx::Value::default_instance() : *image)
      .type()
      .tensor_type();
}

/// The keys and values are those of the ONNX standard's "Metadata" page.
ModelOptions image_conventions(const Metadata& metadata, bool takes_bytes,
                               std::vector<std::string>& warnings) {
  using enum ModelOptions::Channels;
  const std::map<std::string, std::map<std::string, ModelOptions>> meanings = {
      {"Image.BitmapPixelFormat",
       {{"gray8", {}}, {"rgb8", {.channels = kRgb}}, {"bgr8", {.channels = kBgr}}}},
      {"Image.ColorSpaceGamma", {{"srgb", {}}}},
      {"Image.NominalPixelRange",
       {{"nominalrange_0_255", {.input_range = 255}},
        {"nominalrange_16_235", {.mean = {-16}, .input_range = 219}},
        {"normalized_0_1", {.input_range = 1}},
        {"normalized_1_1", {.mean = {0.5}, .std = {0.5}}}}}};
  ModelOptions conventions;
  for (const auto& [key, values] : meanings) {
    const auto stated = metadata.find(lowercase(key));
    if (stated == metadata.end()) {
      continue;
    }
    if (const auto meaning = values.find(lowercase(trim(stated->second)));
        meaning != values.end()) {
      fill_conventions(conventions, meaning->second);
    } else {
      warnings.push_back(fmt::format("the model's metadata has {} '{}', which is not applied", key,
                                     printable(stated->second)));
    }
  }
  // An input of 8 bits gets the range of its type.
  return takes_bytes ? ModelOptions{.channels = conventions.channels} : conventions;
}

/// The class names in the graph's ZipMap. Empty if it has none, or they are just 0, 1, 2, ...
std::vector<std::string> keys_of_scores(const onnx::Graph& graph) {
  if (std::ranges::count(graph.node(), "ZipMap", &onnx::Node::op_type) != 1) {
    return {};
  }
  const onnx::Node& node = *std::ranges::find(graph.node(), "ZipMap", &onnx::Node::op_type);
  const auto& names = attribute(node, "classlabels_strings").strings();
  std::vector<std::string> keys(names.begin(), names.end());
  bool counts = keys.empty();
  for (const std::int64_t number : integers(node, "classlabels_int64s")) {
    counts = counts && number == std::ssize(keys);
    keys.push_back(std::to_string(number));
  }
  return counts ? std::vector<std::string>() : keys;
}

std::vector<std::string> names_in_metadata(const Metadata& metadata,
                                           std::vector<std::string>& warnings) {
  for (const char* key : {"names", "id2label", "class_names", "classes", "labels"}) {
    try {
      if (metadata.contains(key)) {
        return classes_in_literal(metadata.at(key));
      }
    } catch (const InputError& error) {
      warnings.push_back(fmt::format(
          "'{}' in the model's metadata is passed over: {}. --classes gives the class names.", key,
          error.what()));
    }
  }
  return {};
}

}  // namespace

ModelCard read_onnx_card(const std::filesystem::path& file) {
  constexpr int kUint8 = 2;
  constexpr int kInt8 = 3;
  onnx::Model model;
  if (std::error_code ignored;
      !std::filesystem::is_regular_file(file, ignored) || !model.ParseFromString(read_file(file))) {
    return {};
  }
  Metadata metadata;
  for (const onnx::Entry& entry : model.metadata_props()) {
    metadata[lowercase(entry.key())] = entry.value();
  }
  ModelCard card{.classes = keys_of_scores(model.graph()),
                 .classes_source = file.filename().string()};
  if (const std::string& own = metadata["r2b2.json"]; !own.empty()) {
    Settings settings;
    describe(settings, card.conventions);
    read_yaml(own, file.string() + " (r2b2.json)", {}, settings);
  }
  const onnx::Value::TensorType& input = image_type(model.graph());
  const bool takes_bytes = input.elem_type() == kUint8 || input.elem_type() == kInt8;
  fill_conventions(card.conventions, image_conventions(metadata, takes_bytes, card.warnings));
  if (card.classes.empty()) {
    card.classes = names_in_metadata(metadata, card.warnings);
  }
  // With the channels first or last, the third axis is a side.
  if (input.shape().dim_size() == 4 && input.shape().dim(2).dim_value() > 0) {
    card.fixed_side = static_cast<int>(input.shape().dim(2).dim_value());
  }
  return card;
}

}  // namespace r2b2
