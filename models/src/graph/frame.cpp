#include "graph/frame.hpp"

namespace r2b2 {

std::ptrdiff_t lay_out(std::vector<FeatureMap>& maps) {
  constexpr std::ptrdiff_t kCacheLine = 16;
  std::ptrdiff_t end = 0;
  for (FeatureMap& map : maps) {
    map.start = end;
    end += (map.size() + kCacheLine - 1) / kCacheLine * kCacheLine;
  }
  return end;
}

void copy_region(Region region, const float* source, const FeatureMap& from, float* target,
                 const FeatureMap& to) {
  for (int row = region.top; row < region.bottom && !region.empty(); ++row) {
    std::copy_n(source + from.at(row, region.left),
                (region.right - region.left) * from.shape.channels,
                target + to.at(row, region.left));
  }
}

}  // namespace r2b2
