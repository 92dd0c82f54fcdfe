#pragma once

#include <vector>

#include "models/probed_model.hpp"

namespace r2b2 {

/// Varied pictures, from plain to noisy and from dark to light.
std::vector<Image> probe_pictures(Shape shape, int count);

/// The shape of the options, else those of the hints, else the usual ones.
std::vector<Shape> shapes_to_try(const ModelOptions& options, const ModelHints& hints);

}  // namespace r2b2
