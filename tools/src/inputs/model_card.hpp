#pragma once

#include "inputs/inputs.hpp"

namespace r2b2 {

/// Fills in the framing and the classes from the model's folder and file, where the request leaves
/// them open, and says what was taken from there.
void take_model_card(Inputs& inputs, const Context& context);

}  // namespace r2b2
