#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "adapter/processor_card.hpp"
#include "data/image/crop.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/model_folder.hpp"
#include "r2b2/labels.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

std::optional<Shape> shape_under(const CardKeys& keys, const char* key) {
  const std::vector<double> size = keys.numbers(key);
  if (size.empty()) {
    return std::nullopt;
  }
  if (size.size() != 3) {
    throw InputError(fmt::format("'{}' must be [channels, height, width]", key));
  }
  return Shape{side_from(size[0], key), side_from(size[1], key), side_from(size[2], key)};
}

/// timm states a size and a crop for training, and maybe others for testing. Sets the card's size
/// to the one that fits `side`, and returns its crop. By default training's are taken, as by timm's
/// `create_transform`.
std::optional<double> take_timm_size(const CardKeys& keys, std::optional<double> usual_share,
                                     std::optional<int> side, ModelCard& card) {
  const auto share_under = [&](const char* key, std::optional<double> otherwise) {
    return keys.find(key) != nullptr ? keys.get(key, 1.0) : otherwise;
  };
  const auto fits = [&](std::optional<Shape> shape) {
    return shape && (shape->height == side || shape->width == side);
  };
  const std::optional<Shape> size = shape_under(keys, "input_size");
  const std::optional<Shape> test_size = shape_under(keys, "test_input_size");
  const std::optional<double> share = share_under("crop_pct", usual_share);
  const std::optional<double> test_share = share_under("test_crop_pct", share);
  const bool is_test = fits(test_size) && !fits(size);
  card.conventions.input_shape = is_test ? test_size : size;
  if (test_size && test_size != size) {
    if (!side) {
      card.notes.push_back(
          fmt::format("timm tests this model at another size, which --input-shape {} takes.",
                      to_string(*test_size)));
    }
  } else if (test_share != share) {
    card.notes.push_back(fmt::format(
        "timm tests this model with another crop, which --crop {} takes.", *test_share));
  }
  return is_test ? test_share : share;
}

void take_pretrained_cfg(const CardKeys& keys, const CardKeys& config, std::optional<int> side,
                         ModelCard& card) {
  // A file that timm itself wrote names the architecture, and may leave the crop to its default.
  const std::optional<double> share = take_timm_size(
      keys, config.find("architecture") != nullptr ? std::optional(0.875) : std::nullopt, side,
      card);
  card.conventions.mean = keys.numbers("mean");
  card.conventions.std = keys.numbers("std");
  const std::string mode = keys.get<std::string>("crop_mode", "center");
  if (mode != "center" && mode != "squash") {
    card.warnings.push_back(fmt::format(
        "the model's crop_mode '{}' is not offered. Give pictures at its size, or --crop.", mode));
  } else if (share) {
    card.framing.crop = share;
    if (mode == "squash") {
      card.framing.crop_mode = DatasetOptions::CropMode::kSquash;
    }
    card.framing.interpolation = static_cast<DatasetOptions::Interpolation>(find_name(
        keys.get<std::string>("interpolation", "bicubic"), interpolation_names(), "interpolation"));
  }
}

/// Class names from a timm configuration. They may be a dict with gaps, and may be fewer than the
/// outputs.
std::vector<std::string> timm_names(const CardKeys& keys, const char* key, int outputs) {
  constexpr int kMostOutputs = 1'000'000;
  if (!keys.find(key)->is_object()) {
    std::vector<std::string> names;
    for (const nlohmann::json& name : *keys.find(key)) {
      if (name.is_structured()) {
        throw InputError(fmt::format("'{}' has a JSON {} as a name", key, name.type_name()));
      }
      names.push_back(name.is_string() ? trim(name.get<std::string>()) : name.dump());
    }
    return names;
  }
  std::vector<std::string> names(std::clamp(outputs, 0, kMostOutputs));
  for (const auto& [text, name] : keys.get(key, std::map<std::string, std::string>())) {
    const double number = parse_number(text).value_or(-1);
    if (number < 0 || number >= kMostOutputs || number != std::floor(number)) {
      throw InputError(
          fmt::format("'{}' has '{}', which is no class number", key, printable(text)));
    }
    const auto place = static_cast<std::size_t>(number);
    names.resize(std::max(names.size(), place + 1));
    names[place] = name;
  }
  for (std::size_t i = 0; i < names.size(); ++i) {
    names[i] = names[i].empty() ? fmt::format("output {}", i) : names[i];
  }
  return names;
}

std::vector<std::string> timm_classes(const CardKeys& config, const CardKeys& timm) {
  const CardKeys& keys =
      config.find("label_names") != nullptr || config.find("labels") != nullptr ? config : timm;
  const char* key = keys.find("label_names") != nullptr ? "label_names" : "labels";
  if (keys.find(key) == nullptr) {
    return {};
  }
  std::vector<std::string> names =
      timm_names(keys, key, config.get("num_classes", timm.get("num_classes", 0)));
  // timm's label names may be ids, with the readable names under a separate key.
  if (const nlohmann::json* words = keys.find("label_descriptions")) {
    for (std::string& name : names) {
      if (words->is_object() && words->contains(name) && (*words)[name].is_string()) {
        name += ", " + (*words)[name].get<std::string>();
      }
    }
  }
  return names;
}

/// Refuses multi-label and regression models, since a softmax of their scores means nothing.
void refuse_other_problems(const CardKeys& config) {
  const std::string problem = config.get<std::string>("problem_type", "");
  if (problem == "multi_label_classification" || problem == "regression") {
    throw InputError(fmt::format(
        "its problem_type is {}. Only a model that picks one class for each image can be used, and "
        "not a multi-label or regression model.",
        problem));
  }
}

/// Runs `read`, and prefixes any InputError with the file's name.
template <class Read>
void reading(const fs::path& file, const Read& read) {
  try {
    read();
  } catch (const InputError& error) {
    throw InputError(fmt::format("{}: {}", file.string(), error.what()));
  }
}

/// Null if the file is missing. Invalid JSON is an error only if the file is known to be the
/// model's.
nlohmann::json read_config(const fs::path& file, bool is_the_models) {
  constexpr std::size_t kMostBytes = std::size_t{16} << 20U;
  if (!fs::exists(file)) {
    return {};
  }
  nlohmann::json root = nlohmann::json::parse(read_text(file, kMostBytes), nullptr, false, true);
  if (!root.is_object() && is_the_models) {
    throw InputError(fmt::format("{} is not a valid JSON object", file.string()));
  }
  return root.is_object() ? root : nlohmann::json();
}

void require_sane(ModelCard& card) {
  card.conventions = validated(card.conventions);
  if (card.framing.crop > 1) {
    card.framing = {};
    card.warnings.emplace_back(
        "the model's pictures are padded, which is not offered. Give them at its size, or --crop.");
  }
  require_crop_share(card.framing.crop.value_or(1));
}

/// Reads the folder's image processor. As in transformers, the one in processor_config.json takes
/// precedence over preprocessor_config.json.
void take_folders_processor(const fs::path& folder, const CardKeys& config, ModelCard& card) {
  fs::path file = folder / "processor_config.json";
  const nlohmann::json whole = read_config(file, true);
  const nlohmann::json* processor = CardKeys(whole).find("image_processor");
  nlohmann::json alone;
  if (processor == nullptr) {
    file = folder / "preprocessor_config.json";
    alone = read_config(file, true);
    processor = &alone;
  }
  if (!processor->empty()) {
    reading(file, [&] {
      take_processor(CardKeys(*processor), config, card);
      require_sane(card);
    });
    card.files.push_back(file.filename().string());
  }
}

std::optional<fs::path> folder_with_card(const fs::path& location) {
  if (std::error_code ignored; fs::is_directory(location, ignored)) {
    return location;
  }
  // A PyTorch file uses the folder's card only if an ONNX file of the same stem is beside it.
  // Otherwise it may have its input scaling built in.
  if (std::error_code ignored;
      !fs::exists(fs::path(location).replace_extension(".onnx"), ignored)) {
    return std::nullopt;
  }
  const fs::path folder = fs::absolute(location).lexically_normal().parent_path();
  return folder.filename() == "onnx" && !fs::exists(folder / "config.json") ? folder.parent_path()
                                                                            : folder;
}

}  // namespace

ModelCard read_model_card(const fs::path& location, std::optional<int> side) {
  ModelCard card;
  const std::optional<fs::path> folder = folder_with_card(location);
  if (!folder) {
    return card;
  }
  const fs::path config_file = *folder / "config.json";
  const nlohmann::json config =
      read_config(config_file, *folder == location || location.stem() == "model");
  const CardKeys keys(config);
  // Older files of timm have its keys at the top.
  const bool is_old_timm = keys.find("input_size") != nullptr &&
                           (keys.find("crop_pct") != nullptr ||
                            (keys.find("architecture") != nullptr && keys.find("mean") != nullptr));
  const nlohmann::json* timm = keys.find("pretrained_cfg") != nullptr ? keys.find("pretrained_cfg")
                               : is_old_timm                          ? &config
                                                                      : nullptr;
  if (keys.find("id2label") != nullptr) {
    card.classes = read_classes(config_file);
  }
  reading(config_file, [&] {
    refuse_other_problems(keys);
    if (card.classes.size() == 1 && keys.find("model_type") != nullptr) {
      card.conventions.outputs =
          ModelOptions::Outputs::kLogits;  // Probing can't tell for one score.
    }
    if (card.classes.empty() && (timm != nullptr || keys.find("label_names") != nullptr)) {
      card.classes = timm_classes(keys, CardKeys(timm != nullptr ? *timm : config));
    }
    if (timm != nullptr) {
      take_pretrained_cfg(CardKeys(*timm), keys, side, card);
      require_sane(card);
    }
  });
  if (!card.classes.empty() && card.classes.front() == "LABEL_0") {
    card.classes.clear();
  }
  card.classes_source = config_file.filename().string();
  if (timm != nullptr || !card.classes.empty() ||
      card.conventions.outputs != ModelOptions::Outputs::kAuto) {
    card.files.push_back(card.classes_source);
  }
  if (timm == nullptr) {
    take_folders_processor(*folder, keys, card);
  }
  return card;
}

}  // namespace r2b2
