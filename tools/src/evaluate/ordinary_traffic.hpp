#pragma once

#include "evaluate/trial.hpp"

namespace r2b2 {

/// Eight copies of a picture as innocent clients send them: recompressed, scaled, as a screenshot,
/// and with a camera's noise and exposure.
std::vector<Image> ordinary_copies(const Image& image, Rng rng);

/// Sends each image, its ordinary copies and the image again through one copy of the defense.
OrdinaryTraffic try_ordinary_traffic(const TrialRunner& runner, const DefenseStack& defense,
                                     std::span<const ChosenImage> images);

}  // namespace r2b2
