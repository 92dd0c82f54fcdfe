#include "adapter/array_input.hpp"

#include <cmath>

namespace r2b2 {

std::vector<std::size_t> sizes_in(ModelOptions::Layout layout, Shape shape, std::size_t count) {
  const std::size_t channels = shape.channels;
  const std::size_t height = shape.height;
  const std::size_t width = shape.width;
  switch (layout) {
    case ModelOptions::Layout::kNhwc:
      return {count, height, width, channels};
    case ModelOptions::Layout::kFlat:
      return {count, channels * height * width};
    case ModelOptions::Layout::kNhw:
      return {count, height, width};
    default:
      return {count, channels, height, width};
  }
}

ArrayInput::ArrayInput(Shape shape, const ModelOptions& options)
    : shape_(shape),
      map_(options, shape.channels),
      layout_(options.layout),
      reversed_(options.channels == ModelOptions::Channels::kBgr) {}

/// Calls `visit` with each value's place in an image, its place in the input, and the scale and
/// offset of its channel there.
template <class Visit>
void ArrayInput::for_each_value(const Visit& visit) const {
  const int plane = shape_.height * shape_.width;
  const bool channels_last = layout_ == ModelOptions::Layout::kNhwc;
  for (int channel = 0; channel < shape_.channels; ++channel) {
    const int source = (reversed_ ? shape_.channels - 1 - channel : channel) * plane;
    const float scale = map_.scale[channel];
    const float offset = map_.offset[channel];
    // Two loops, so that the compiler can vectorize the usual channels-first one.
    if (channels_last) {
      for (int i = 0; i < plane; ++i) {
        visit(source + i, i * shape_.channels + channel, scale, offset);
      }
    } else {
      for (int i = 0; i < plane; ++i) {
        visit(source + i, channel * plane + i, scale, offset);
      }
    }
  }
}

Array ArrayInput::from(std::span<const Image> images) const {
  Array input{sizes_in(layout_, shape_, images.size())};
  {
    const std::scoped_lock lock(spare_->mutex);
    input.values.swap(spare_->values);
  }
  input.values.resize(images.size() * shape_.size());
  for (std::size_t i = 0; i < images.size(); ++i) {
    const float* pixels = images[i].pixels.data();
    float* values = &input.values[i * shape_.size()];
    for_each_value([=](int pixel, int place, float scale, float offset) {
      values[place] = pixels[pixel] * scale + offset;
    });
  }
  return input;
}

void ArrayInput::recycle(Array used) const {
  const std::scoped_lock lock(spare_->mutex);
  spare_->values.swap(used.values);
}

Image ArrayInput::gradient_of(std::size_t index, const Array& by_input) const {
  Image gradient(shape_);
  for_each_value([&](int pixel, int place, float scale, float /*offset*/) {
    const float slope = by_input.values[index * shape_.size() + place] * scale;
    gradient.pixels[pixel] = std::isfinite(slope) ? slope : 0;
  });
  return gradient;
}

}  // namespace r2b2
