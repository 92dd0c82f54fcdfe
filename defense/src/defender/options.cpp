#include "defender/options.hpp"

#include <fmt/core.h>

#include <random>

#include "data/support/settings.hpp"
#include "defense/defenses.hpp"
#include "models/kit/move_plan.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

std::uint64_t seed_or_entropy(std::optional<std::uint64_t> seed) {
  if (seed) {
    return *seed;
  }
  std::random_device entropy;
  return std::uniform_int_distribution<std::uint64_t>()(entropy);
}

DefenderOptions resolved(DefenderOptions options, const Classifier& model) {
  const Shape shape = model.input_shape();
  options.epsilon = defended_epsilon(options);
  options.seed = seed_or_entropy(options.seed);
  // The default for an uncalibrated kit is narrow: a radius that suits photographs would put
  // different digits in one track.
  options.kit.match_radius = options.kit.match_radius.value_or(0.6);
  Settings settings;
  settings.add_epsilon("epsilon", options.epsilon, "");
  settings.add("probes", options.probes, "", {0, 1000});
  settings.add("memory", options.memory, "", {0.001, 1e7});
  settings.add("cooldown", options.cooldown, "", {0, 1e9});
  settings.add("match radius", options.kit.match_radius, "", {0, 2});
  settings.add("witness weight", options.kit.witness_weight, "", {0, 1e3});
  settings.add("clean level", options.kit.clean_level, "", {0, 1e3});
  settings.validate();
  require_pixel_units(*options.epsilon);
  if (!options.kit.autoencoder) {
    options.kit.autoencoder = make_cosine_basis(shape);
  }
  if (options.kit.autoencoder->image_shape() != shape) {
    throw InputError(fmt::format("the defender file is for {} images, but the model takes {}",
                                 to_string(options.kit.autoencoder->image_shape()),
                                 to_string(shape)));
  }
  if (const auto& witness = options.kit.witness; witness && witness->classes() != model.classes()) {
    throw InputError(
        fmt::format("the defender file is for a model of {} classes, but this one has {}. Fit one "
                    "to it with: r2b2 train defender --model MODEL",
                    witness->classes(), model.classes()));
  }
  if (const auto& moves = options.kit.moves) {
    const std::size_t classes =
        std::max(moves->mild_calibration.biases.size(), moves->strong_calibration.biases.size());
    for (const Calibration* each : {&moves->mild_calibration, &moves->strong_calibration}) {
      if (!each->biases.empty() && std::ssize(each->biases) != model.classes()) {
        throw InputError(
            fmt::format("the defender file is for a model of {} classes, but this one has {}. Fit "
                        "one to it with: r2b2 fit",
                        classes, model.classes()));
      }
    }
  }
  return options;
}

}  // namespace r2b2
