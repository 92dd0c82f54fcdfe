// From a kit's plain weights to the parts that a defender calls.

#include <fmt/core.h>

#include "data/support/files.hpp"
#include "graph/plain_network.hpp"
#include "models/kit/kit_file.hpp"
#include "models/purifier.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

std::shared_ptr<const PlainNetwork> plain_network(NetworkWeights weights, Shape shape) {
  return std::make_shared<PlainNetwork>(std::move(weights.layers), shape, weights.gain, 0.5F);
}

std::span<const float> pixels_of(const Image& image, Shape shape) {
  if (image.shape != shape) {
    throw InputError(fmt::format("the defender file is for {} images, but got one of {}",
                                 to_string(shape), to_string(image.shape)));
  }
  return image.pixels;
}

}  // namespace

std::shared_ptr<Classifier> plain_classifier(NetworkWeights weights, Shape shape) {
  const auto network = plain_network(std::move(weights), shape);
  TensorModel model{"a kit's network"};
  model.outputs = {{"", ElementType::kFloat, {{-1, network->output_shape().size()}}}};
  model.run = [network](const Array& images, const std::string& /*output*/) {
    return std::vector<ReturnedTensor>{{.array = network->run(images.values)}};
  };
  model.differentiate = [network](const GradientRequest& /*request*/) {
    return Differentiator{[network](const Array& image) { return network->trace(image.values); }};
  };
  const ModelOptions options{.input_shape = shape, .outputs = ModelOptions::Outputs::kLogits};
  return open_tensor_model(std::move(model), options, {}).classifier;
}

DefenderKit make_kit(const KitWeights& weights) {
  const Shape shape = weights.shape;
  const auto network = plain_network(weights.purifier, shape);
  if (network->output_shape() != shape) {
    throw InputError("the purifier's output is not of its input's shape");
  }
  const auto estimate = [=](const Image& image) {
    return Image(shape, network->run(pixels_of(image, shape)).values);
  };
  const auto backward = [=](const Image& image, const Image& by_estimate) {
    const TracedPass pass = network->trace(pixels_of(image, shape));
    return Image(shape, pass.pull_back({pass.scores.sizes, by_estimate.pixels}).values);
  };
  return {.autoencoder = make_cosine_basis(shape),
          .purifier = DifferentiablePurifier{estimate, backward},
          .epsilon = weights.epsilon,
          .match_radius = weights.match_radius,
          .witness = weights.witness ? plain_classifier(*weights.witness, weights.shape) : nullptr,
          .witness_weight = weights.witness_weight,
          .clean_level = weights.clean_level};
}

DefenderKit load_kit(const std::filesystem::path& file) {
  require_file(file, "defender file");
  if (!is_plain_kit(file)) {
    throw InputError(
        fmt::format("{} is not a defender file of plain weights. Make one with: r2b2 train "
                    "defender --model MODEL. One in TorchScript needs load_defender_kit.",
                    file.string()));
  }
  const KitWeights weights = decode_kit(read_file(file), file.string());
  try {
    return make_kit(weights);
  } catch (const InputError& error) {
    throw InputError(fmt::format("{} is damaged: {}", file.string(), error.what()));
  }
}

}  // namespace r2b2
