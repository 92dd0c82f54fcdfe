#pragma once

#include "inputs/inputs.hpp"
#include "models/training/kit_training.hpp"

namespace r2b2 {

/// `train purifier`: the bytes of a kit for photographs of any size and class. The model of
/// `inputs` teaches it, on the images of `inputs` and of `more`, whose labels are not used.
std::string train_photo_kit(Inputs& inputs, const std::vector<std::filesystem::path>& more,
                            KitTrainingOptions options, const Context& context);

}  // namespace r2b2
