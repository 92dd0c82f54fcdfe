#pragma once

#include <memory>

#include "graph/plain_network.hpp"
#include "runtimes/onnx/onnx_file.hpp"

namespace r2b2 {

struct OwnLayers {
  /// Null unless our layers can do all of it.
  std::shared_ptr<const PlainNetwork> network;
  /// The graph goes on with a softmax, which the network leaves out.
  bool ends_in_softmax = false;
};

/// Imports the part of a graph from `input`, one NCHW image, to `output` into R2-B2's own layers.
/// Shapes that the graph computes are ignored, so the caller must check the answers.
OwnLayers in_own_layers(const onnx::Graph& graph, const std::string& input, Shape shape,
                        const std::string& output);

}  // namespace r2b2
