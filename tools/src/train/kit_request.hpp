#pragma once

#include <optional>

#include "inputs/inputs.hpp"
#include "train/kit_fitting.hpp"

namespace r2b2 {

/// What `train defender --model` is asked for, beside its inputs.
struct KitRequest {
  KitTrainingOptions options;
  /// The most images to take.
  std::optional<int> images;
};

/// Opens the model and its training images, checks that they belong together, and fits a kit.
FittedKit run(KitRequest request, Inputs& inputs, const Context& context);

}  // namespace r2b2
