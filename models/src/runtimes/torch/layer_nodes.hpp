#pragma once

#include <ATen/core/Tensor.h>

#include <functional>
#include <optional>
#include <vector>

#include "models/graph/graph.hpp"

namespace torch::jit {
struct Node;
}

namespace r2b2 {

/// An operation of a TorchScript graph that R2-B2's own layers can do too.
struct ScriptStep {
  /// Without what `node_for` fills in.
  GraphNode node;
  /// The operation by LibTorch, without the ReLU.
  std::function<at::Tensor(std::vector<at::Tensor>)> plain;
  /// A convolution's, or a linear layer's.
  at::Tensor weight;
  at::Tensor bias;

  /// The numbers of the values that it reads. Its other arguments are constants.
  [[nodiscard]] std::vector<int> inputs() const {
    return node.kind == GraphNode::Kind::kSum ? std::vector{node.input, node.other}
                                              : std::vector{node.input};
  }
  [[nodiscard]] bool convolves() const { return weight.defined() && weight.dim() == 4; }
  /// The whole node, for tensors of these sizes. Nothing if the layers can't take them.
  [[nodiscard]] std::optional<GraphNode> node_for(at::IntArrayRef input, Shape output) const;
};

/// Nothing unless the node is an ordinary 2-D convolution, a small linear layer, a max pool, a mean
/// over pixels, a sum, arithmetic with a constant, or only moves values. Settings must be constant.
std::optional<ScriptStep> step_for(const torch::jit::Node& node);

}  // namespace r2b2
