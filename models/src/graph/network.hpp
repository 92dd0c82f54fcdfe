#pragma once

#include "graph/incremental_network.hpp"

namespace r2b2 {

/// The most values in a frame (one image's activations) for which `Network` is used. Each thread
/// keeps two frames. For larger ones, another runtime's overhead is negligible, and its lower
/// memory use matters.
inline constexpr std::ptrdiff_t kLargestFrame = 1 << 24;

/// Runs a graph on one image, forward and backward. Each pointer is to one image's values, with
/// channels last. Safe across threads.
class Network {
 public:
  /// Throws InputError if the weights don't fit the nodes, or the nodes don't fit the shapes.
  Network(Graph graph, const std::vector<Shape>& inputs, std::vector<int> outputs);

  /// The size of the frame that a graph would need.
  static std::ptrdiff_t frame_size(const Graph& graph, const std::vector<Shape>& inputs);

  /// Computes only what differs from a recent image.
  void run(std::span<const float* const> inputs, std::span<float* const> outputs) const {
    incremental_->run(inputs, outputs);
  }
  /// A whole pass, of a graph with one input. Returns the activations, for `backward`.
  [[nodiscard]] std::shared_ptr<const Frame> forward(const float* input,
                                                     std::span<float* const> outputs) const;
  /// From a loss's gradient by each output to its gradient by the input.
  void backward(const Frame& activations, std::span<const float* const> by_outputs,
                float* by_input) const;

 private:
  /// Frames kept for reuse after their backward pass, since fresh memory costs more than a pass.
  struct SpareFrames {
    std::mutex mutex;
    std::vector<std::unique_ptr<Frame>> frames;
  };

  std::vector<FeatureMap> maps_;
  std::vector<std::shared_ptr<const DifferentiableLayer>> layers_;
  std::vector<int> outputs_;
  std::unique_ptr<IncrementalNetwork> incremental_;
  std::shared_ptr<SpareFrames> spare_ = std::make_shared<SpareFrames>();
};

}  // namespace r2b2
