#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "graph/frame.hpp"

namespace r2b2 {

/// Runs layers on one image, and computes only the activations that differ from those of a recent
/// image. Most attacks change a few pixels from query to query. The answer is that of a whole pass,
/// bit for bit. Safe across threads.
class IncrementalNetwork {
 public:
  struct Step {
    std::shared_ptr<const Layer> layer;
    /// The maps that it reads.
    std::vector<int> inputs;
  };

  /// The last maps are written by the steps, in order. Those before them are the inputs.
  IncrementalNetwork(std::vector<FeatureMap> maps, std::vector<Step> steps,
                     std::vector<int> outputs);
  ~IncrementalNetwork();

  /// Each pointer is to one image's values, with channels last.
  void run(std::span<const float* const> inputs, std::span<float* const> outputs);

 private:
  struct Memory;

  std::unique_ptr<Memory> take_memory();
  [[nodiscard]] std::vector<Region> changes(const float* frame,
                                            std::span<const float* const> inputs) const;
  void update(Memory& memory, std::span<const float* const> inputs) const;

  std::vector<FeatureMap> maps_;
  std::vector<Step> steps_;
  std::vector<int> outputs_;
  int input_area_ = 0;
  std::mutex mutex_;
  /// Memories that are not in use. The pool grows to the largest number of concurrent calls.
  std::vector<std::unique_ptr<Memory>> idle_;
};

}  // namespace r2b2
