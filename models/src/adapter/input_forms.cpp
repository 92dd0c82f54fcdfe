#include "adapter/input_forms.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "adapter/array_input.hpp"
#include "adapter/probing.hpp"
#include "data/image/image_file.hpp"

namespace r2b2 {
namespace {

constexpr std::int64_t kLargestDeclaredBatch = 1024;

std::string declared_text(const DeclaredSizes& sizes) {
  std::vector<std::string> parts;
  parts.reserve(sizes.size());
  for (const std::int64_t size : sizes) {
    parts.push_back(size > 0 ? std::to_string(size) : "?");
  }
  return "[" + join(parts, ", ") + "]";
}

std::vector<InputForm> undeclared_forms(const ModelOptions& options, const ModelHints& hints) {
  using enum ModelOptions::Layout;
  std::vector<InputForm> forms;
  for (const Shape shape : shapes_to_try(options, hints)) {
    for (const ModelOptions::Layout layout : {kNchw, kNhwc, kFlat, kNhw}) {
      if ((options.layout == kAuto || options.layout == layout) &&
          (layout != kNhw || shape.channels == 1)) {
        forms.push_back({.shape = shape, .layout = layout, .is_open = true});
      }
    }
  }
  if (forms.empty()) {
    throw InputError("the layout nhw is for gray images");
  }
  return forms;
}

/// What the axes of one image state of its shape, with `fallback` for the rest.
std::optional<Shape> shape_on(ModelOptions::Layout layout, const DeclaredSizes& axes,
                              Shape fallback) {
  if (axes.size() + 1 != sizes_in(layout, fallback, 1).size()) {
    return std::nullopt;
  }
  const auto size = [&](int axis, int otherwise) {
    return axes[axis] > 0 ? static_cast<int>(axes[axis]) : otherwise;
  };
  const auto [channels, height, width] = fallback;
  switch (layout) {
    case ModelOptions::Layout::kNhwc:
      return Shape{size(2, channels), size(0, height), size(1, width)};
    case ModelOptions::Layout::kNhw:
      return Shape{1, size(0, height), size(1, width)};
    case ModelOptions::Layout::kFlat:
      return size(0, fallback.size()) == fallback.size() ? std::optional(fallback) : std::nullopt;
    default:
      return Shape{size(0, channels), size(1, height), size(2, width)};
  }
}

/// Scores how implausible a layout is: lower if the declared sizes look more like a picture's.
std::int64_t oddness(ModelOptions::Layout layout, const DeclaredSizes& axes) {
  const std::int64_t channels = layout == ModelOptions::Layout::kNchw   ? axes.front()
                                : layout == ModelOptions::Layout::kNhwc ? axes.back()
                                                                        : 0;
  return channels == 1 || channels == 3 ? 0 : std::max<std::int64_t>(channels, 1);
}

void require_modest(const DeclaredTensor& input, const DeclaredSizes& sizes) {
  double values = 1;
  for (const std::int64_t size : sizes) {
    values *= static_cast<double>(std::max<std::int64_t>(size, 1));
  }
  if (values > 4.0 * kMaxPixels) {
    throw InputError(fmt::format("its input '{}' has the shape {}, which is past any image's size",
                                 printable(input.name), declared_text(sizes)));
  }
}

}  // namespace

std::vector<InputForm> input_forms(const DeclaredTensor& input, const ModelOptions& options,
                                   const ModelHints& hints) {
  using enum ModelOptions::Layout;
  if (!input.sizes || input.type == ElementType::kPicture) {
    return undeclared_forms(options, hints);
  }
  const DeclaredSizes& sizes = *input.sizes;
  require_modest(input, sizes);
  std::vector<std::pair<std::int64_t, InputForm>> found;
  for (const Shape fallback : shapes_to_try(options, hints)) {
    for (const bool batched : {true, false}) {
      if (sizes.size() < (batched ? 2 : 1) || (batched && sizes[0] > kLargestDeclaredBatch)) {
        continue;
      }
      const DeclaredSizes axes(sizes.begin() + (batched ? 1 : 0), sizes.end());
      const std::int64_t batch = batched ? sizes[0] : 1;
      for (const ModelOptions::Layout layout : {kNchw, kNhwc, kFlat, kNhw}) {
        const std::optional<Shape> shape = shape_on(layout, axes, fallback);
        if (!shape || (options.layout != kAuto && options.layout != layout) ||
            options.input_shape.value_or(*shape) != *shape) {
          continue;
        }
        const InputForm form{*shape, layout, batched,
                             batch > 0 ? std::optional<int>(batch) : std::nullopt,
                             layout == kFlat || *std::min_element(axes.begin(), axes.end()) < 1};
        if (std::none_of(found.begin(), found.end(), [&](const auto& known) {
              return known.second.shape == form.shape && known.second.layout == layout &&
                     known.second.has_batch_axis == batched;
            })) {
          found.emplace_back(oddness(layout, axes), form);
        }
      }
    }
  }
  if (found.empty()) {
    throw InputError(fmt::format(
        "its input '{}' has the shape {}, which holds no {}", printable(input.name),
        declared_text(sizes),
        options.input_shape ? to_string(*options.input_shape) + " images. Check --input-shape."
        : options.layout != kAuto ? "images in the order of --layout"
                                  : "images of a known size. If it should, give --input-shape."));
  }
  std::stable_sort(found.begin(), found.end(),
                   [](const auto& a, const auto& b) { return a.first < b.first; });
  std::vector<InputForm> forms;
  for (const auto& [odd, form] : found) {
    // A layout with an implausible channel count, such as 224, is tried only if no other is
    // plausible.
    if (odd <= std::max<std::int64_t>(found.front().first, 1)) {
      forms.push_back(form);
    }
  }
  return forms;
}

ModelOptions scaled_for(ElementType type, ModelOptions options, int channels) {
  if (type == ElementType::kFloat) {
    return options;
  }
  const double lowest = type == ElementType::kInt8 ? -128 : 0;
  if (options.mean.empty() && options.std.empty() && !options.input_range) {
    options.input_range = 255;
    options.mean = lowest < 0 ? std::vector{-lowest} : std::vector<double>();
  }
  constexpr double kFewestLevels = 64;
  const PixelMap map(options, channels);
  for (int channel = 0; channel < channels; ++channel) {
    const double black = map.offset[channel];
    const double white = black + map.scale[channel];
    if (black < lowest - 1 || white > lowest + 256 || white - black < kFewestLevels) {
      throw InputError(fmt::format(
          "it takes whole numbers from {} to {}, but the mean and std put pixels between {:.3g} "
          "and {:.3g}. If it scales its input itself, give --mean 0 --std 1 --input-range 255",
          lowest, lowest + 255, black, white));
    }
  }
  return options;
}

void round_to_type(ElementType type, std::vector<float>& values) {
  const float lowest = type == ElementType::kInt8 ? -128 : 0;
  for (float& value : values) {
    value = std::nearbyint(std::clamp(value, lowest, lowest + 255));
  }
}

}  // namespace r2b2
