#pragma once

#include <ATen/core/ivalue.h>

#include <map>
#include <mutex>

#include "graph/network.hpp"
#include "runtimes/torch/layer_nodes.hpp"

namespace r2b2 {

/// Consecutive layers of a graph, done as one `Network`. For one small image, LibTorch
/// spends longer on planning each operation and reordering its data than on arithmetic. Images go
/// through one by one, so that an answer doesn't depend on its batch. Safe across threads.
class LayerRun : public torch::CustomClassHolder {
 public:
  LayerRun(int inputs, std::vector<ScriptStep> steps, std::vector<int> outputs)
      : inputs_(inputs), steps_(std::move(steps)), outputs_(std::move(outputs)) {}

  /// Replaces the inputs on top of the stack with the outputs. What the layers can't take, such as
  /// a sum that broadcasts, is left to LibTorch. Gradients flow back to an input that asks for
  /// them.
  void operator()(std::vector<c10::IValue>& stack);

  /// Whether the layers can go backward for each shape that has come so far.
  [[nodiscard]] bool differentiates();

 private:
  using Sizes = std::vector<std::int64_t>;

  struct Plan {
    /// Of each value, for one image.
    std::vector<Sizes> sizes;
    /// Null if the layers can't take these shapes.
    std::shared_ptr<const Network> network;
  };

  /// The outputs, by LibTorch. Each step's result is shown to `visit`.
  [[nodiscard]] std::vector<at::Tensor> plain(
      std::vector<at::Tensor> values, const std::function<void(const at::Tensor&)>& visit) const;
  [[nodiscard]] Plan make_plan(const std::vector<at::Tensor>& inputs) const;
  const Plan* plan_for(const std::vector<at::Tensor>& inputs);

  int inputs_;
  std::vector<ScriptStep> steps_;
  std::vector<int> outputs_;
  std::mutex mutex_;
  /// By the rank of each input, and its sizes after the batch.
  std::map<Sizes, Plan> plans_;
};

}  // namespace r2b2
