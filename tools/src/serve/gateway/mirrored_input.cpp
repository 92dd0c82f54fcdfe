#include "serve/gateway/mirrored_input.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "data/image/crop.hpp"
#include "data/image/image_file.hpp"
#include "models/adapter/conventions.hpp"
#include "models/protocol/protocol.hpp"

namespace r2b2 {
namespace {

class MirroredInput : public ServedInput {
 public:
  MirroredInput(const EndpointFacts& facts, const UpstreamSample& sample, ModelOptions conventions,
                DatasetOptions fitting)
      : shape_(conventions.input_shape.value()),
        conventions_(std::move(conventions)),
        map_(conventions_, shape_.channels),
        fitting_(std::move(fitting)),
        has_batch_axis_(sample.has_batch_axis) {
    const Tensor& sent = sample.input;
    const std::vector<TensorMetadata>& declared = facts.inputs;
    is_declared_ = !declared.empty() && !declared.front().shape.empty();
    metadata_ =
        is_declared_ ? declared.front() : TensorMetadata{sent.name, sent.datatype, sent.shape};
    if (!is_declared_ && has_batch_axis_) {
      metadata_.shape.front() = -1;
    }
  }

  [[nodiscard]] TensorMetadata metadata() const override { return metadata_; }

  /// An upstream that declares nothing judges names, types and sizes itself.
  [[nodiscard]] std::int64_t count_images(const Tensor& input) const override {
    if (is_declared_ && input.name != metadata_.name) {
      throw InputError(fmt::format("the model takes one input, named '{}'", metadata_.name));
    }
    if (is_declared_ ? input.datatype != metadata_.datatype
                     : (input.datatype == "BYTES") != (metadata_.datatype == "BYTES")) {
      throw InputError(fmt::format("the input's datatype must be {}", metadata_.datatype));
    }
    if (input.datatype == "BOOL") {
      throw InputError("the input holds pixels, so its datatype can't be BOOL");
    }
    const auto fits = [&](std::int64_t size, std::int64_t wanted) {
      return size == wanted || (size > 0 && (wanted < 0 || !is_declared_));
    };
    if (!std::equal(input.shape.begin(), input.shape.end(), metadata_.shape.begin(),
                    metadata_.shape.end(), fits)) {
      throw InputError(fmt::format("the input's shape is [{}], but the model takes [{}]",
                                   fmt::join(input.shape, ","), fmt::join(metadata_.shape, ",")));
    }
    return has_batch_axis_ ? input.shape.front() : 1;
  }

  [[nodiscard]] std::vector<Image> images_in(const Tensor& input,
                                             const ReserveBytes& reserve) const override {
    if (input.datatype == "BYTES") {
      return pictures_in(input, reserve);
    }
    const Shape sent = shape_of_one(input);
    reserve(input.bytes.size() / Datatype::named(input.datatype).width * sizeof(float) +
            bytes_to_fit(sent.height, sent.width, shape_, fitting_));
    const std::vector<float> values = input.values();
    std::vector<Image> images;
    for (std::size_t first = 0; first < values.size(); first += sent.size()) {
      images.push_back(fitted(image_in(&values[first], sent), shape_, fitting_, "the input"));
    }
    return images;
  }

 private:
  [[nodiscard]] std::vector<Image> pictures_in(const Tensor& input,
                                               const ReserveBytes& reserve) const {
    if (std::any_of(input.shape.begin() + 1, input.shape.end(),
                    [](auto size) { return size != 1; })) {
      throw InputError("the input must have one picture in each row");
    }
    std::vector<Image> images;
    for (const std::string_view text : input.texts()) {
      const std::string file = is_png_or_jpeg(text) ? std::string(text) : from_base64(text);
      if (!is_png_or_jpeg(file)) {
        throw InputError("each element of the input must be a PNG or JPEG file, or its Base64");
      }
      images.push_back(picture_for(shape_, file, fitting_,
                                   [&](std::size_t bytes) { reserve(file.size() + bytes); }));
    }
    return images;
  }

  [[nodiscard]] Shape shape_of_one(const Tensor& input) const {
    const auto size = [&](std::size_t axis) {
      return static_cast<int>(input.shape.at(axis + (has_batch_axis_ ? 1 : 0)));
    };
    Shape sent = shape_;
    if (conventions_.layout == ModelOptions::Layout::kNhw) {
      sent = {1, size(0), size(1)};
    } else if (conventions_.layout == ModelOptions::Layout::kNhwc) {
      sent = {size(2), size(0), size(1)};
    } else if (conventions_.layout != ModelOptions::Layout::kFlat) {
      sent = {size(0), size(1), size(2)};
    }
    if (sent.channels != shape_.channels ||
        (conventions_.layout == ModelOptions::Layout::kFlat && size(0) != shape_.size())) {
      throw InputError(fmt::format("the input's shape is [{}], but the model takes {} images",
                                   fmt::join(input.shape, ","), to_string(shape_)));
    }
    return sent;
  }

  [[nodiscard]] Image image_in(const float* values, Shape sent) const {
    // Tolerance outside [0, 1]. Half precision, or a client's rounded mean, moves a pixel by less.
    constexpr float kSlack = 1.0F / 255;
    const bool channels_last = conventions_.layout == ModelOptions::Layout::kNhwc;
    const bool reversed = conventions_.channels == ModelOptions::Channels::kBgr;
    const int area = sent.height * sent.width;
    Image image(sent);
    for (int channel = 0; channel < sent.channels; ++channel) {
      float* pixels = &image.at(reversed ? sent.channels - 1 - channel : channel, 0, 0);
      for (int i = 0; i < area; ++i) {
        const float value =
            values[channels_last ? i * sent.channels + channel : channel * area + i];
        const float pixel = (value - map_.offset[channel]) / map_.scale[channel];
        if (!(pixel >= -kSlack && pixel <= 1 + kSlack)) {
          throw InputError(fmt::format(
              "the input holds {}, but by the gateway's --mean, --std and --input-range, its "
              "channel runs from {:.4g} to {:.4g}",
              value, map_.offset[channel], map_.offset[channel] + map_.scale[channel]));
        }
        pixels[i] = std::clamp(pixel, 0.0F, 1.0F);
      }
    }
    return image;
  }

  Shape shape_;
  ModelOptions conventions_;
  PixelMap map_;
  DatasetOptions fitting_;
  bool has_batch_axis_;
  bool is_declared_;
  TensorMetadata metadata_;
};

}  // namespace

std::shared_ptr<const ServedInput> mirrored_input(const EndpointFacts& facts,
                                                  const UpstreamSample& sample,
                                                  const ModelOptions& conventions,
                                                  const DatasetOptions& fitting) {
  return std::make_shared<MirroredInput>(facts, sample, conventions, fitting);
}

}  // namespace r2b2
