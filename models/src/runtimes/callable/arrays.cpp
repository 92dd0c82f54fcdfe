#include "models/runtimes/callable/arrays.hpp"

#include <fmt/format.h>

#include <limits>

#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

Array array_of(std::span<const Image> images) {
  const Shape shape = images.front().shape;
  Array array{{images.size()}, {}};
  for (const int size : {shape.channels, shape.height, shape.width}) {
    array.sizes.push_back(size);
  }
  for (const Image& image : images) {
    array.values.insert(array.values.end(), image.pixels.begin(), image.pixels.end());
  }
  return array;
}

Image one_image(Array array, Shape shape, const char* source) {
  const Image expected(shape);
  if (array.sizes != array_of({&expected, 1}).sizes) {
    throw InputError(fmt::format("{} returned an array of shape {} for one {} image", source,
                                 sizes_text(array), to_string(shape)));
  }
  return {shape, std::move(array.values)};
}

class ArrayAutoencoder : public Autoencoder {
 public:
  ArrayAutoencoder(ArrayFunction encode, ArrayFunction decode, const Image& sample)
      : encode_(std::move(encode)),
        decode_(std::move(decode)),
        shape_(sample.shape),
        size_(encode_(array_of({&sample, 1})).values.size()) {}

  [[nodiscard]] Shape image_shape() const override { return shape_; }
  [[nodiscard]] int latent_size() const override { return static_cast<int>(size_); }

  [[nodiscard]] std::vector<double> encode(const Image& image) const override {
    const Array code = encode_(array_of({&image, 1}));
    if (code.sizes != std::vector<std::size_t>{1, size_} || size_ == 0) {
      throw InputError(
          fmt::format("the encoder returned an array of shape {} for one image, but "
                      "must return [1, latent size]",
                      sizes_text(code)));
    }
    return {code.values.begin(), code.values.end()};
  }

  [[nodiscard]] Image decode(std::span<const double> code) const override {
    return clamp_to_unit(
        one_image(decode_({{1, code.size()}, {code.begin(), code.end()}}), shape_, "the decoder"));
  }

 private:
  ArrayFunction encode_;
  ArrayFunction decode_;
  Shape shape_;
  std::size_t size_;
};

}  // namespace

ProbedModel open_callable(const ArrayModel& callable, const Image& sample, ModelOptions options,
                          const ModelHints& hints) {
  constexpr int kAnyBatch = std::numeric_limits<int>::max();
  TensorModel model{
      .name = "the model", .run = callable.call, .values_per_pass = kAnyBatch, .sample = sample};
  if (callable.vjp) {
    model.differentiate = [vjp = callable.vjp](const GradientRequest& request) {
      if (request.before_softmax) {
        // No message: a function's last step is hidden, so there is nothing to explain.
        throw InputError("");
      }
      return Differentiator{
          [vjp, output = request.output](Array images) { return vjp(std::move(images), output); },
          kAnyBatch};
    };
  }
  options.input_shape = sample.shape;
  ProbedModel probed = open_tensor_model(std::move(model), options, hints);
  probed.checksum = fingerprint(probed.classifier->classify(sample).log_probabilities);
  return probed;
}

std::vector<Image> images_in(const Array& array) {
  if (array.sizes.size() != 4 || (array.values.empty() && array.sizes[0] > 0)) {
    throw InputError(
        fmt::format("the images have the shape {}, but must be [N, channels, height, "
                    "width]",
                    sizes_text(array)));
  }
  const Shape shape{static_cast<int>(array.sizes[1]), static_cast<int>(array.sizes[2]),
                    static_cast<int>(array.sizes[3])};
  std::vector<Image> images;
  for (auto next = array.values.begin(); next != array.values.end(); next += shape.size()) {
    images.emplace_back(shape, std::vector(next, next + shape.size()));
  }
  return images;
}

std::string fingerprint(const std::vector<float>& values) {
  return sha256(fmt::format("{:.3e}", fmt::join(values, " ")));
}

std::function<Image(const Image&)> array_purifier(const ArrayFunction& purifier,
                                                  const Image& sample) {
  const auto estimate = [purifier](const Image& image) {
    return one_image(purifier(array_of({&image, 1})), image.shape, "the purifier");
  };
  estimate(sample);
  return estimate;
}

std::shared_ptr<Autoencoder> array_autoencoder(const ArrayFunction& encode,
                                               const ArrayFunction& decode, const Image& sample) {
  const auto vae = std::make_shared<ArrayAutoencoder>(encode, decode, sample);
  std::ignore = vae->decode(vae->encode(sample));
  return vae;
}

}  // namespace r2b2
