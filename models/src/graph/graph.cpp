#include "models/graph/graph.hpp"

#include <algorithm>

#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

void require_fit(bool condition) {
  if (!condition) {
    throw InputError("the layers of a network don't fit together");
  }
}

Shape output_of(const GraphNode& node, Shape input, Shape other) {
  using enum GraphNode::Kind;
  const auto length = [&window = node.window](int size, int axis) {
    const int room = size + 2 * window.padding[axis] - window.size[axis];
    require_fit(room >= 0 && window.padding[axis] >= 0 && window.size[axis] > 0 &&
                window.stride[axis] > 0);
    return room / window.stride[axis] + 1;
  };
  switch (node.kind) {
    case kConvolution:
    case kMaxPool:
      return {node.kind == kMaxPool ? input.channels : node.channels, length(input.height, 0),
              length(input.width, 1)};
    case kSum:
      require_fit(input == other);
      return other;
    case kUpsampledSum:
      require_fit(input.channels == 4 * other.channels && 2 * input.height >= other.height &&
                  2 * input.width >= other.width);
      return other;
    default:
      return node.kind == kMean ? Shape{input.channels, 1, 1} : input;
  }
}

}  // namespace

std::vector<Shape> shapes_of(const Graph& graph, std::vector<Shape> inputs) {
  // Positions in a frame must fit an int.
  constexpr double kMostValues = 1e9;
  double values = 0;
  std::vector<Shape> all = std::move(inputs);
  for (const GraphNode& node : graph) {
    require_fit(std::min(node.input, node.other) >= 0 &&
                std::max(node.input, node.other) < std::ssize(all));
    const Shape shape =
        node.shape ? *node.shape : output_of(node, all[node.input], all[node.other]);
    values += 2.0 * shape.channels * (shape.height + 2.0) * (shape.width + 2.0);
    require_fit(shape.channels > 0 && values < kMostValues);
    all.push_back(shape);
  }
  return all;
}

}  // namespace r2b2
