#include "train/photo_kit.hpp"

#include <fmt/core.h>

#include "data/image/pixels.hpp"
#include "defense/calibration.hpp"
#include "inputs/surrogates.hpp"
#include "models/kit/kit_file.hpp"
#include "train/defender_fitting.hpp"

namespace r2b2 {
namespace {

/// The size at which most classifiers see a photograph.
constexpr Shape kPhotoShape{3, 224, 224};

/// The central square of each photograph, held at 8 bits a value. Each is a class of its own.
Dataset photographs_in(const std::vector<std::string>& names, const Monitor& monitor) {
  const auto images = std::make_shared<std::vector<std::vector<std::uint8_t>>>();
  Dataset photos{"the photographs", kPhotoShape};
  for (const std::string& name : names) {
    const Dataset data =
        load_dataset(name, {.split = Split::kTrain, .shape = kPhotoShape, .crop = 1});
    for (int i = 0; i < data.size(); ++i) {
      monitor.check_stop();
      images->push_back(to_bytes(data.image(i)));
      photos.labels.push_back(photos.size());
      monitor.progress("reading the photographs", i + 1, data.size());
    }
  }
  photos.image = [images](int i) { return from_bytes(kPhotoShape, images->at(i)); };
  return photos;
}

}  // namespace

std::string train_photo_kit(Inputs& inputs, const std::vector<std::filesystem::path>& more,
                            KitTrainingOptions options, const Context& context) {
  constexpr int kCalibrated = 600;
  if (inputs.model.location.empty() || inputs.data.name.empty()) {
    throw InputError("train purifier needs photographs as --dataset, and a teacher as --model");
  }
  std::vector<std::string> names = {inputs.data.name};
  names.insert(names.end(), more.begin(), more.end());
  const ProbedModel teacher = inputs.load_model(std::nullopt, context);
  require_gradients(teacher, inputs.model.name(), "train purifier");
  if (const Shape shape = teacher.classifier->input_shape();
      shape.channels != 3 || std::max(shape.height, shape.width) > kPhotoShape.height) {
    throw InputError(
        fmt::format("the teacher takes {} images, but must take RGB ones of at most "
                    "224 x 224. At 96 x 96 it teaches fastest.",
                    to_string(shape)));
  }
  options.device = inputs.conventions.device;
  options.model_id = inputs.model_id();
  const Dataset photos = photographs_in(names, context.monitor);
  KitWeights weights{kPhotoShape, options.epsilon,
                     train_photo_purifier(*teacher.classifier, photos, options, context.monitor)};
  const DefenderKit kit = make_kit(decode_kit(encode_kit(weights), "the new kit"));
  weights.clean_level = calibrate_clean_level(sample_of(photos, kCalibrated), kit);
  weights.match_radius = calibrate_match_radius(sample_of(photos, kCalibrated), kit);
  weights.any_size = true;
  return encode_kit(weights);
}

}  // namespace r2b2
