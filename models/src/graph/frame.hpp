#pragma once

#include <boost/align/aligned_allocator.hpp>
#include <vector>

#include "graph/layer.hpp"

namespace r2b2 {

/// The values of all feature maps of one image.
using Frame = std::vector<float, boost::alignment::aligned_allocator<float, 64>>;

/// Places the maps one after the other, each on a cache line. Returns the size of their frame.
std::ptrdiff_t lay_out(std::vector<FeatureMap>& maps);

/// Between two maps of one shape.
void copy_region(Region region, const float* source, const FeatureMap& from, float* target,
                 const FeatureMap& to);

}  // namespace r2b2
