#pragma once

#include <string>
#include <vector>

#include "r2b2/image.hpp"
#include "r2b2/random.hpp"

// Ten of the common corruptions of Hendrycks and Dietterich (2019), at their severities: those of
// CIFAR-10-C for thumbnails, and those of ImageNet-C for larger images.
namespace r2b2 {

inline constexpr int kSeverities = 5;

/// Stored results depend on this order, so add new corruptions at the end.
std::vector<std::string> corruption_names();

/// `kind` indexes `corruption_names()`, and `severity` runs from 1. The result is rounded to 8
/// bits, as in an image file.
Image corrupted(const Image& image, int kind, int severity, Rng rng);

}  // namespace r2b2
