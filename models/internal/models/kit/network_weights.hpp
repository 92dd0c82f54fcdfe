#pragma once

#include "models/graph/graph.hpp"

namespace r2b2 {

/// One of a kit's networks. Its input is `gain * (image - 0.5)`.
struct NetworkWeights {
  float gain = 1;
  Graph layers;

  [[nodiscard]] std::vector<Shape> shapes(Shape input) const { return shapes_of(layers, {input}); }
};

}  // namespace r2b2
