// From a kit's plain weights to the parts that a defender calls.

#include <fmt/core.h>

#include <map>
#include <mutex>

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

/// A kit's purifier, with a network built for each image size on first use. A purifier for any size
/// takes a gray image as three equal channels. Safe across threads.
class KitPurifier {
 public:
  explicit KitPurifier(const KitWeights& kit)
      : weights_(kit.purifier), shape_(kit.shape), any_size_(kit.any_size) {
    if (weights_.shapes(shape_).back() != shape_ || (any_size_ && shape_.channels != 3)) {
      throw InputError("the purifier's output is not of its input's shape");
    }
    network_for(shape_);
  }

  Image estimate(const Image& image) {
    return folded(network_for(image.shape).run(spread(image)).values, image.shape);
  }

  /// For gray images, `spread` and `folded` are each other's transposes, up to factors that cancel.
  Image backward(const Image& image, const Image& by_estimate) {
    const TracedPass pass = network_for(image.shape).trace(spread(image));
    return folded(pass.pull_back({pass.scores.sizes, spread(by_estimate)}).values, image.shape);
  }

 private:
  const PlainNetwork& network_for(Shape shape) {
    const bool is_photo = (shape.channels == 1 || shape.channels == 3) &&
                          std::min(shape.height, shape.width) >= kLeastPhotoSide;
    if (shape != shape_ && !(any_size_ && is_photo)) {
      throw InputError(
          fmt::format("the defender file is for {} images, but got one of {}",
                      any_size_ ? fmt::format("gray or RGB, at least {0} x {0}", kLeastPhotoSide)
                                : to_string(shape_),
                      to_string(shape)));
    }
    const std::scoped_lock lock(mutex_);
    auto& network = networks_[{shape.height, shape.width}];
    network =
        network ? network : plain_network(weights_, {shape_.channels, shape.height, shape.width});
    return *network;
  }

  [[nodiscard]] std::vector<float> spread(const Image& image) const {
    std::vector<float> values;
    for (int channel = 0; channel < shape_.channels; channel += image.shape.channels) {
      values.insert(values.end(), image.pixels.begin(), image.pixels.end());
    }
    return values;
  }

  static Image folded(std::vector<float> values, Shape shape) {
    if (const std::size_t size = shape.size(); values.size() > size) {
      for (std::size_t i = 0; i < size; ++i) {
        values[i] = (values[i] + values[i + size] + values[i + 2 * size]) / 3;
      }
      values.resize(size);
    }
    return {shape, std::move(values)};
  }

  NetworkWeights weights_;
  Shape shape_;
  bool any_size_;
  std::mutex mutex_;
  std::map<std::pair<int, int>, std::shared_ptr<const PlainNetwork>> networks_;
};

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
  const auto purifier = std::make_shared<KitPurifier>(weights);
  const bool has_moves = weights.moves || weights.any_size;
  return {.autoencoder = weights.any_size ? nullptr : make_cosine_basis(weights.shape),
          .purifier = DifferentiablePurifier{std::bind_front(&KitPurifier::estimate, purifier),
                                             std::bind_front(&KitPurifier::backward, purifier)},
          .epsilon = weights.epsilon,
          .match_radius = weights.match_radius,
          .witness = weights.witness ? plain_classifier(*weights.witness, weights.shape) : nullptr,
          .witness_weight = weights.witness_weight,
          .clean_level = weights.clean_level,
          .moves = has_moves
                       ? std::make_shared<MovePlan>(weights.moves.value_or(plan_for_any_photo()))
                       : nullptr};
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
  if (weights.needs_own_witness()) {
    throw InputError(fmt::format(
        "{} was fitted with --witness, a model that only the command and the Python package open",
        file.string()));
  }
  try {
    return make_kit(weights);
  } catch (const InputError& error) {
    throw InputError(fmt::format("{} is damaged: {}", file.string(), error.what()));
  }
}

}  // namespace r2b2
