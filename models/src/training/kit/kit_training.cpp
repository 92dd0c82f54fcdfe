#include "models/training/kit_training.hpp"

#include <fmt/core.h>
#include <torch/utils.h>

#include <algorithm>

#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"
#include "data/support/files.hpp"
#include "models/kit/architectures.hpp"
#include "runtimes/torch/tensors.hpp"
#include "training/kit/losses.hpp"

namespace r2b2 {
namespace {

/// One network's part in the training.
struct Recipe {
  const char* name;
  /// The network's share of the training minutes. What the shares leave is for fitting and
  /// measuring the kit.
  double share_of_time;
  double share_of_steps;
  /// Muon's peak rate.
  double rate;
};

constexpr Recipe kStandIn{"stand-in", 0.06, 0.3, 0.06};
constexpr Recipe kWitness{"witness", 0.56, 1, 0.04};
constexpr Recipe kPurifier{"purifier", 0.33, 0.4, 0.03};

std::filesystem::path checkpoint_of(const Recipe& recipe, const std::filesystem::path& out) {
  return fmt::format("{}.{}.checkpoint", out.string(), recipe.name);
}

/// Of the labels, and of a sample of the images.
std::string checksum_of(const Dataset& data) {
  std::string bytes(reinterpret_cast<const char*>(data.labels.data()),
                    data.labels.size() * sizeof(int));
  for (int i = 0; i < data.size(); i += std::max(data.size() / 32, 1)) {
    const std::vector<std::uint8_t> pixels = to_bytes(data.image(i));
    bytes.append(pixels.begin(), pixels.end());
  }
  return sha256(bytes);
}

Schedule schedule_for(const Recipe& recipe, const Dataset& data,
                      const KitTrainingOptions& options) {
  const std::string length = options.steps ? fmt::format("steps {}", *options.steps)
                                           : fmt::format("minutes {}", options.minutes);
  Schedule schedule{
      .name = recipe.name,
      .identity = fmt::format("{} for the model {} on {} {} images, epsilon {}, {}, seed {}",
                              recipe.name, sha256(options.model_id).substr(0, 8), data.size(),
                              to_string(data.shape), options.epsilon, length, options.seed),
      .images = checksum_of(data),
      .checkpoint = checkpoint_of(recipe, options.out),
      .rng = Rng(options.seed).split(recipe.name),
      .seconds = 60 * options.minutes * recipe.share_of_time,
      .rate = recipe.rate};
  if (options.steps) {
    schedule.steps = std::max(static_cast<int>(*options.steps * recipe.share_of_steps), 1);
  }
  return schedule;
}

}  // namespace

std::filesystem::path KitTrainingOptions::draft_checkpoint() const {
  return out.string() + ".draft.checkpoint";
}

std::vector<std::filesystem::path> KitTrainingOptions::checkpoints() const {
  return {checkpoint_of(kStandIn, out), checkpoint_of(kWitness, out), checkpoint_of(kPurifier, out),
          draft_checkpoint()};
}

TrainedKit train_kit(Classifier& model, const Dataset& data, const KitTrainingOptions& options,
                     const Monitor& monitor) {
  const Shape shape = data.shape;
  const bool large = has_many_pixels(shape);
  const int classifier_batch = large ? 32 : 128;
  const int purifier_batch = (large ? 1 : 4) * kPurifierParts;
  const at::Device device = parse_device(options.device);
  const at::ScalarType precision = training_precision(device, options.epsilon);
  torch::manual_seed(options.seed);
  TrainableNetwork stand_in(stand_in_layers(shape, model.classes()), shape, 1, device, precision);
  TrainableNetwork witness(witness_layers(shape, model.classes()), shape, 1, device, precision);
  TrainableNetwork purifier(purifier_layers(shape), shape, options.epsilon, device, precision);
  Batches batches(data, model, Rng(options.seed).split("order"));

  const auto ordinary = [&](TrainingStep& step) {
    return stand_in_loss(stand_in, batches.take(step.number, classifier_batch, step.rng));
  };
  minimize(stand_in, schedule_for(kStandIn, data, options), ordinary, monitor);

  const auto adversarial = [&](TrainingStep& step) {
    return witness_loss(witness, batches.take(step.number, classifier_batch, step.rng),
                        options.epsilon, step);
  };
  minimize(witness, schedule_for(kWitness, data, options), adversarial, monitor);

  const Teachers teachers{model.has_gradients() ? &model : nullptr, stand_in, witness};
  const auto taught = [&](TrainingStep& step) {
    return purifier_loss(purifier, teachers, batches.take(step.number, purifier_batch, step.rng),
                         options.epsilon, step);
  };
  minimize(purifier, schedule_for(kPurifier, data, options), taught, monitor);
  return {purifier.exported(), witness.exported(), stand_in.exported()};
}

NetworkWeights train_photo_purifier(Classifier& teacher, const Dataset& photos,
                                    const KitTrainingOptions& options, const Monitor& monitor) {
  constexpr Recipe kAlone{kPurifier.name, 1, 1, kPurifier.rate};
  const at::Device device = parse_device(options.device);
  torch::manual_seed(options.seed);
  TrainableNetwork purifier(purifier_layers(photos.shape), teacher.input_shape(), options.epsilon,
                            device, training_precision(device, options.epsilon));
  const auto loss = [&](TrainingStep& step) {
    return photo_purifier_loss(purifier, teacher, photos, options.epsilon, step);
  };
  minimize(purifier, schedule_for(kAlone, photos, options), loss, monitor);
  return purifier.exported();
}

}  // namespace r2b2
