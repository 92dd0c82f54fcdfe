#include "adapter/processor_card.hpp"

#include <algorithm>
#include <cmath>

#include "data/image/crop.hpp"
#include "data/support/text.hpp"

namespace r2b2 {
namespace {

/// The defaults of a Hugging Face image processor, for keys that its file leaves out.
struct ProcessorHabits {
  /// How the size that it scales to follows from `size`.
  enum class Scaling {
    kAsStated,
    /// The shorter side is `size` over `crop_pct`, and `size` is cut out. From 384 on it stretches.
    kConvNext,
    /// The shorter side is 256/224 of `size`, if that is a shorter side.
    kLevit,
    /// The shorter side is `size` over `crop_pct`.
    kPoolFormer
  };

  /// Without "ImageProcessor", in lower case.
  std::string name;
  /// The values of `model_type` that stand for it in a file that names no processor.
  std::vector<std::string> model_types;
  /// A lone number as `size` is the shorter side, and not a square.
  bool keeps_proportions = false;
  bool bicubic = false;
  bool crops = false;
  Scaling scaling = Scaling::kAsStated;
  bool normalizes = true;
  bool flips_channels = false;
  /// The default of `include_top`.
  bool divides_twice = false;
};

/// The processors that tests/e2e/current/test_hub_folders.py compares with transformers.
std::vector<ProcessorHabits> checked_processors() {
  using enum ProcessorHabits::Scaling;
  return {{"vit", {"vit", "vit_msn", "swin", "swinv2", "swiftformer", "dinat", "ijepa"}},
          {"segformer", {"segformer"}},
          {.name = "beit", .model_types = {"beit", "data2vec-vision"}, .bicubic = true},
          {.name = "siglip", .model_types = {"siglip"}, .bicubic = true},
          {.name = "pvt", .model_types = {"pvt", "pvt_v2"}, .bicubic = true},
          {.name = "deit", .model_types = {"deit"}, .bicubic = true, .crops = true},
          {.name = "efficientnet",
           .model_types = {"efficientnet"},
           .bicubic = true,
           .divides_twice = true},
          {"clip", {"clip", "metaclip_2"}, true, true, true},
          {"bit", {"bit", "dinov2", "focalnet", "hiera"}, true, true, true},
          {"mobilenetv1", {"mobilenet_v1"}, true, false, true},
          {"mobilenetv2", {"mobilenet_v2"}, true, false, true},
          {"mobilevit", {"mobilevit", "mobilevitv2"}, true, true, true, kAsStated, false, true},
          {"convnext",
           {"convnext", "convnextv2", "resnet", "regnet", "cvt"},
           true,
           true,
           false,
           kConvNext},
          {"levit", {"levit"}, true, true, true, kLevit},
          {"poolformer", {"poolformer"}, true, true, true, kPoolFormer}};
}

/// `type` is a processor's class, or a model's type.
std::optional<ProcessorHabits> habits_of(const std::string& type) {
  const std::string lower = lowercase(type);
  for (const ProcessorHabits& habits : checked_processors()) {
    for (const char* ending :
         {"imageprocessor", "imageprocessorfast", "imageprocessorpil", "featureextractor"}) {
      if (lower == habits.name + ending || std::ranges::count(habits.model_types, lower) > 0) {
        return habits;
      }
    }
  }
  return std::nullopt;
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
  if (parts.find("height") == nullptr && shorter == 0) {
    return std::nullopt;
  }
  return StatedSize{side_from(parts.get("height", shorter), key),
                    side_from(parts.get("width", shorter), key), shorter > 0};
}

/// The size that a picture is scaled to before its center is cut out.
StatedSize scaled_size(StatedSize size, const CardKeys& keys, const ProcessorHabits& habits) {
  using enum ProcessorHabits::Scaling;
  constexpr int kConvNextStretches = 384;
  const auto shorter_side = [](double side) {
    return StatedSize{side_from(side, "size"), side_from(side, "size"), true};
  };
  if (habits.scaling == kConvNext) {
    return size.height >= kConvNextStretches
               ? StatedSize{size.height, size.width, false}
               : shorter_side(size.height / keys.get("crop_pct", 0.875));
  }
  if (habits.scaling == kLevit && size.is_shorter_side) {
    return shorter_side(256.0 / 224 * size.height);
  }
  if (habits.scaling == kPoolFormer) {
    const double share = keys.get("crop_pct", 0.9);
    return {side_from(size.height / share, "size"), side_from(size.width / share, "size"),
            size.height == size.width};
  }
  return size;
}

/// Sets the card's size and framing. Returns what the processor does that R2-B2 doesn't, or an
/// empty string.
std::string take_processor_framing(const CardKeys& keys, const CardKeys& config,
                                   const ProcessorHabits& habits, ModelCard& card) {
  const auto size = stated_size(keys, "size", habits.keeps_proportions);
  const bool crops = keys.get("do_center_crop", habits.crops);
  const auto crop = crops ? stated_size(keys, "crop_size", false) : std::nullopt;
  if (!size) {
    return "its file states no fixed size";
  }
  const StatedSize last = crop.value_or(*size);
  card.conventions.input_shape = {side_from(config.get("num_channels", 3.0), "num_channels"),
                                  last.height, last.width};
  if (!keys.get("do_resize", true)) {
    return crops ? "it crops without scaling" : "";
  }
  DatasetOptions& framing = card.framing;
  const double filter = keys.get("resample", habits.bicubic ? 3.0 : 2.0);
  if (!(filter >= 0 && filter < static_cast<double>(interpolation_names().size()))) {
    throw InputError(fmt::format("'resample' is {}, which is no filter of Pillow", filter));
  }
  framing.interpolation = static_cast<DatasetOptions::Interpolation>(static_cast<int>(filter));
  const StatedSize scaled = scaled_size(*size, keys, habits);
  if (scaled.height < last.height || scaled.width < last.width) {
    framing = {};
    return "its pictures are padded";
  }
  if (!scaled.is_shorter_side && scaled.height == last.height && scaled.width == last.width) {
    framing.resize = true;
  } else {
    framing.crop = static_cast<double>(last.height) / scaled.height;
    framing.crop_mode = scaled.is_shorter_side ? DatasetOptions::CropMode::kCenterFloor
                                               : DatasetOptions::CropMode::kSquashFloor;
  }
  const bool cuts_itself = habits.scaling == ProcessorHabits::Scaling::kConvNext;
  if (keys.get("do_pad", false)) {
    return "its pictures are padded";
  }
  if (crops && !crop) {
    return "its file states no crop_size";
  }
  if (!crops && !cuts_itself && scaled.is_shorter_side) {
    return "it keeps a picture's proportions, and cuts nothing off";
  }
  if (CardKeys(*keys.find("size")).find("longest_edge") != nullptr) {
    return "it limits the longer side";
  }
  const bool one_share = std::floor(last.width / framing.crop.value_or(1) + 1e-9) == scaled.width;
  return one_share ? "" : "it cuts another share from each side";
}

void take_processor_scaling(const CardKeys& keys, const ProcessorHabits& habits, ModelCard& card) {
  ModelOptions& conventions = card.conventions;
  const bool rescales = keys.get("do_rescale", true);
  const double white = 255 * (rescales ? keys.get("rescale_factor", 1 / 255.0) : 1);
  if (std::abs(white - 1) > 1e-6) {
    conventions.input_range = white;
  }
  if (keys.get("do_normalize", habits.normalizes)) {
    conventions.mean = keys.numbers("image_mean");
    conventions.std = keys.numbers("image_std");
    if (conventions.mean.empty() || conventions.std.empty()) {
      card.warnings.emplace_back(
          "the model's image processor normalizes, but leaves image_mean or image_std to its "
          "library's default. Give --mean and --std.");
    }
  }
  if (rescales && keys.get("rescale_offset", false)) {
    conventions.mean.resize(std::max<std::size_t>(conventions.mean.size(), 1));
    for (double& mean : conventions.mean) {
      mean += 1;
    }
  }
  if (keys.get("include_top", habits.divides_twice)) {
    const bool divided = !conventions.std.empty();
    conventions.std = keys.numbers("image_std");
    for (double& deviation : conventions.std) {
      deviation *= divided ? deviation : 1;
    }
  }
  if (keys.get("do_flip_channel_order", keys.get("do_flip_channels", habits.flips_channels))) {
    conventions.channels = ModelOptions::Channels::kBgr;
  }
}

}  // namespace

void take_processor(const CardKeys& processor, const CardKeys& config, ModelCard& card) {
  const std::string type = processor.get(
      "image_processor_type",
      processor.get("feature_extractor_type", config.get<std::string>("model_type", "")));
  const std::optional<ProcessorHabits> habits = habits_of(type);
  const std::string departure =
      take_processor_framing(processor, config, habits.value_or(ProcessorHabits()), card);
  take_processor_scaling(processor, habits.value_or(ProcessorHabits()), card);
  if (!habits || !departure.empty()) {
    card.warnings.push_back(fmt::format(
        "pictures may not be prepared as by the model's image processor ({}): {}. To be sure, give "
        "them at the model's size, as arrays or through a DataLoader.",
        type.empty() ? "unnamed" : printable(type),
        habits ? departure : "it is not among those that R2-B2 reproduces"));
  }
}

}  // namespace r2b2
