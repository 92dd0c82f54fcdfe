#pragma once

#include <optional>
#include <string>

#include "inputs/labeled_data.hpp"

namespace r2b2 {

/// 16-bit images that use fewer bits, as those of many cameras and scanners do, are nearly black.
struct UnusedBits {
  /// The cause, and the flags that settle it.
  std::string text;
  /// The model does poorly, and no worse on the images at their own depth.
  bool harms_the_model = false;
};

/// Empty unless the images are 16-bit, use fewer bits, and `--bit-depth` was not given. An `opaque`
/// model is not queried.
std::optional<UnusedBits> find_unused_bits(const LabeledData& loaded, bool opaque,
                                           const Monitor& monitor);

}  // namespace r2b2
