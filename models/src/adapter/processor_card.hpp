#pragma once

#include "adapter/card_keys.hpp"
#include "models/adapter/model_folder.hpp"

namespace r2b2 {

/// Takes the size, the framing and the scaling from an image processor of transformers. Warns of a
/// processor, or a setting, that is not known to be reproduced. Throws InputError.
void take_processor(const CardKeys& processor, const CardKeys& config, ModelCard& card);

}  // namespace r2b2
