#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "data/image/crop.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/model_folder.hpp"
#include "r2b2/labels.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// An object in a configuration file. A key that holds null counts as missing.
class CardKeys {
 public:
  explicit CardKeys(const nlohmann::json& object) : object_(object) {}

  [[nodiscard]] const nlohmann::json* find(const char* key) const {
    return object_.is_object() && object_.contains(key) && !object_[key].is_null() ? &object_[key]
                                                                                   : nullptr;
  }

  template <class Value>
  [[nodiscard]] Value get(const char* key, Value otherwise) const {
    try {
      return find(key) != nullptr ? find(key)->get<Value>() : otherwise;
    } catch (const nlohmann::json::exception&) {
      throw InputError(fmt::format("'{}' can't be this JSON {}", key, find(key)->type_name()));
    }
  }

  /// One number, or a list.
  [[nodiscard]] std::vector<double> numbers(const char* key) const {
    return find(key) != nullptr && find(key)->is_number() ? std::vector{get(key, 0.0)}
                                                          : get(key, std::vector<double>());
  }

 private:
  const nlohmann::json& object_;
};

int side_from(double value, const char* key) {
  constexpr double kLongest = 1 << 13;
  if (!(value >= 1 && value <= kLongest)) {
    throw InputError(fmt::format("'{}' has {}, which is no size of an image", key, value));
  }
  return static_cast<int>(value);
}

void take_pretrained_cfg(const CardKeys& keys, ModelCard& card) {
  if (const std::vector<double> size = keys.numbers("input_size"); size.size() == 3) {
    card.conventions.input_shape = {side_from(size[0], "input_size"),
                                    side_from(size[1], "input_size"),
                                    side_from(size[2], "input_size")};
  } else if (!size.empty()) {
    throw InputError("'input_size' must be [channels, height, width]");
  }
  card.conventions.mean = keys.numbers("mean");
  card.conventions.std = keys.numbers("std");
  const std::string mode = keys.get<std::string>("crop_mode", "center");
  if (mode != "center" && mode != "squash") {
    card.warnings.push_back(fmt::format(
        "the model's crop_mode '{}' is not offered. Give pictures at its size, or --crop.", mode));
  } else if (keys.find("crop_pct") != nullptr) {
    card.framing.crop = keys.get("crop_pct", 1.0);
    if (mode == "squash") {
      card.framing.crop_mode = DatasetOptions::CropMode::kSquash;
    }
    card.framing.interpolation = static_cast<DatasetOptions::Interpolation>(find_name(
        keys.get<std::string>("interpolation", "bicubic"), interpolation_names(), "interpolation"));
  }
}

/// What an image processor of transformers does where its file is silent.
struct ProcessorHabits {
  /// A lone number as `size` is the shorter side, and not a square.
  bool keeps_proportions = false;
  bool bicubic = true;
  /// The share that it cuts out without being told to crop.
  std::optional<double> crop_share;
  /// From this size on it stretches instead.
  int stretches_from = 0;
  bool normalizes = true;
  bool flips_channels = false;
  bool crops = false;
};

ProcessorHabits habits_of(const CardKeys& processor, const CardKeys& config) {
  const std::string type = lowercase(processor.get(
      "image_processor_type",
      processor.get("feature_extractor_type", config.get<std::string>("model_type", ""))));
  const auto is_any = [&](std::initializer_list<const char*> starts) {
    return std::any_of(starts.begin(), starts.end(),
                       [&](const char* start) { return type.starts_with(start); });
  };
  if (is_any({"convnext", "resnet", "regnet", "cvt"})) {
    return {true, true, processor.get("crop_pct", 0.875), 384};
  }
  if (is_any({"poolformer", "levit"})) {
    return {.keeps_proportions = true,
            .crop_share = is_any({"levit"}) ? 0.875 : processor.get("crop_pct", 0.9),
            .crops = true};
  }
  if (is_any({"mobilevit"})) {
    return {.keeps_proportions = true, .normalizes = false, .flips_channels = true, .crops = true};
  }
  const bool like_clip = is_any({"clip", "bit", "dinov2", "focalnet", "hiera"});
  return {.keeps_proportions = like_clip || is_any({"mobilenet"}),
          .bicubic = like_clip || is_any({"deit", "beit", "siglip", "efficientnet"}),
          .crops = like_clip || is_any({"mobilenet", "deit"})};
}

struct StatedSize {
  int height;
  int width;
  /// Both are that of the shorter side.
  bool is_shorter_side;
};

std::optional<StatedSize> stated_size(const CardKeys& keys, const char* key, bool lone_is_shorter) {
  const nlohmann::json* value = keys.find(key);
  if (value == nullptr) {
    return std::nullopt;
  }
  if (!value->is_object()) {
    const std::vector<double> sides = keys.numbers(key);
    return StatedSize{side_from(sides.empty() ? 0 : sides.front(), key),
                      side_from(sides.empty() ? 0 : sides.back(), key),
                      sides.size() == 1 && lone_is_shorter};
  }
  const CardKeys parts(*value);
  const double shorter = parts.get("shortest_edge", 0.0);
  return StatedSize{side_from(parts.get("height", shorter), key),
                    side_from(parts.get("width", shorter), key), shorter > 0};
}

void take_processor_framing(const CardKeys& keys, const CardKeys& config, ModelCard& card) {
  const ProcessorHabits habits = habits_of(keys, config);
  const auto size = stated_size(keys, "size", habits.keeps_proportions);
  const auto crop = keys.get("do_center_crop", habits.crops) ? stated_size(keys, "crop_size", false)
                                                             : std::nullopt;
  if (!size) {
    return;
  }
  const StatedSize last = crop.value_or(*size);
  card.conventions.input_shape = {side_from(config.get("num_channels", 3.0), "num_channels"),
                                  last.height, last.width};
  if (!keys.get("do_resize", true)) {
    return;
  }
  DatasetOptions& framing = card.framing;
  const double filter = keys.get("resample", habits.bicubic ? 3.0 : 2.0);
  if (!(filter >= 0 && filter < static_cast<double>(interpolation_names().size()))) {
    throw InputError(fmt::format("'resample' is {}, which is no filter of Pillow", filter));
  }
  framing.interpolation = static_cast<DatasetOptions::Interpolation>(static_cast<int>(filter));
  const bool stretches = habits.stretches_from > 0 && size->height >= habits.stretches_from;
  const bool cuts = crop && (crop->height != size->height || crop->width != size->width);
  if (stretches || (!size->is_shorter_side && !cuts && !habits.crop_share)) {
    framing.resize = true;
    return;
  }
  const double scaled = std::floor(size->height / habits.crop_share.value_or(1) + 1e-9);
  framing.crop = crop || !habits.crop_share ? last.height / scaled : *habits.crop_share;
  framing.crop_mode = size->is_shorter_side || habits.crop_share
                          ? DatasetOptions::CropMode::kCenterFloor
                          : DatasetOptions::CropMode::kSquash;
}

void take_processor_scaling(const CardKeys& keys, const CardKeys& config, ModelCard& card) {
  const ProcessorHabits habits = habits_of(keys, config);
  ModelOptions& conventions = card.conventions;
  const double white =
      255 * (keys.get("do_rescale", true) ? keys.get("rescale_factor", 1 / 255.0) : 1);
  if (std::abs(white - 1) > 1e-6) {
    conventions.input_range = white;
  }
  if (keys.get("do_normalize", habits.normalizes)) {
    conventions.mean = keys.numbers("image_mean");
    conventions.std = keys.numbers("image_std");
    if (conventions.mean.empty() || conventions.std.empty()) {
      card.warnings.emplace_back(
          "preprocessor_config.json normalizes, but leaves image_mean or image_std to its "
          "library's default. Give --mean and --std.");
    }
  }
  if (keys.get("rescale_offset", false)) {
    conventions.mean.resize(std::max<std::size_t>(conventions.mean.size(), 1));
    for (double& mean : conventions.mean) {
      mean += 1;
    }
  }
  if (keys.get("include_top", false)) {  // EfficientNet's divides twice.
    for (double& deviation : conventions.std) {
      deviation *= deviation;
    }
  }
  if (keys.get("do_flip_channel_order", keys.get("do_flip_channels", habits.flips_channels))) {
    conventions.channels = ModelOptions::Channels::kBgr;
  }
}

/// Empty where they are only placeholders.
std::vector<std::string> named_classes(const CardKeys& config, const fs::path& file) {
  if (config.find("id2label") == nullptr && config.find("label_names") == nullptr) {
    return {};
  }
  std::vector<std::string> names = read_classes(file);
  if (names.front() == "LABEL_0") {
    return {};
  }
  // timm has ids as its names, and words apart.
  if (const nlohmann::json* words = config.find("label_descriptions")) {
    for (std::string& name : names) {
      if (words->is_object() && words->contains(name) && (*words)[name].is_string()) {
        name += ", " + (*words)[name].get<std::string>();
      }
    }
  }
  return names;
}

/// A file that need not be the model's is passed over if it is no JSON.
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

std::optional<fs::path> folder_with_card(const fs::path& location) {
  if (std::error_code ignored; fs::is_directory(location, ignored)) {
    return location;
  }
  // PyTorch's files count only as twins of an ONNX file. Alone, they may hold their own scaling.
  if (std::error_code ignored;
      !fs::exists(fs::path(location).replace_extension(".onnx"), ignored)) {
    return std::nullopt;
  }
  const fs::path folder = fs::absolute(location).lexically_normal().parent_path();
  return folder.filename() == "onnx" && !fs::exists(folder / "config.json") ? folder.parent_path()
                                                                            : folder;
}

}  // namespace

ModelCard read_model_card(const fs::path& location) {
  ModelCard card;
  const std::optional<fs::path> folder = folder_with_card(location);
  if (!folder) {
    return card;
  }
  const fs::path config_file = *folder / "config.json";
  const fs::path processor_file = *folder / "preprocessor_config.json";
  const nlohmann::json config =
      read_config(config_file, *folder == location || location.stem() == "model");
  const nlohmann::json processor = read_config(processor_file, true);
  const CardKeys keys(config);
  // Older files of timm have its keys at the top.
  const nlohmann::json* timm =
      keys.find("pretrained_cfg") != nullptr ? keys.find("pretrained_cfg")
      : keys.find("input_size") != nullptr && keys.find("crop_pct") != nullptr ? &config
                                                                               : nullptr;
  card.classes = named_classes(keys, config_file);
  if (timm != nullptr || !card.classes.empty()) {
    card.files.push_back(config_file.filename().string());
  }
  try {
    if (timm != nullptr) {
      take_pretrained_cfg(CardKeys(*timm), card);
    } else if (!processor.empty()) {
      take_processor_framing(CardKeys(processor), keys, card);
      take_processor_scaling(CardKeys(processor), keys, card);
      card.files.push_back(processor_file.filename().string());
    }
    card.conventions = validated(card.conventions);
    if (card.framing.crop > 1) {
      card.framing = {};
      card.warnings.emplace_back(
          "the model's pictures are padded, which is not offered. Give them at its size, or "
          "--crop.");
    }
    require_crop_share(card.framing.crop.value_or(1));
  } catch (const InputError& error) {
    throw InputError(fmt::format(
        "{}: {}", (timm != nullptr ? config_file : processor_file).string(), error.what()));
  }
  return card;
}

}  // namespace r2b2
