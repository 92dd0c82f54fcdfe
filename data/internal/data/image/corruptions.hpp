#pragma once

#include <string>
#include <vector>

#include "r2b2/image.hpp"
#include "r2b2/random.hpp"

// Ten of the common corruptions of Hendrycks and Dietterich (2019), at their severities: those of
// CIFAR-10-C for thumbnails, and those of ImageNet-C for larger images.
namespace r2b2 {

inline constexpr int kSeverities = 5;

/// Stored results go by this order, so new ones come last.
std::vector<std::string> corruption_names();

/// `kind` is a place in that list, and `severity` runs from 1. The result has 8 bits, as a file.
Image corrupted(const Image& image, int kind, int severity, Rng rng);

}  // namespace r2b2
