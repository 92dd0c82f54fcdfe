#pragma once

#include "graph/layer.hpp"

namespace r2b2 {

/// A convolution with too few output channels to fill a vector. Each channel takes four lanes, for
/// four neighboring values of the window, and these are added at the end. Null where that gains
/// nothing on this processor.
std::unique_ptr<Layer> thin_convolution_layer(const FeatureMap& input, const FeatureMap& output,
                                              const ConvolutionSpec& spec);

}  // namespace r2b2
