#pragma once

#include <torch/csrc/jit/api/module.h>
#include <torch/optim/adamw.h>

#include <filesystem>
#include <string>
#include <utility>
#include <vector>

namespace r2b2 {

/// All that a resumed run needs, beside the seed.
struct TrainingState {
  std::string identity;
  /// A checksum, which a checkpoint may lack.
  std::string images;
  torch::jit::Module network;
  torch::optim::AdamW optimizer;
  /// The kernels that Muon moves, each with its momentum.
  std::vector<std::pair<at::Tensor, at::Tensor>> kernels;
  int epochs_done = 0;

  void save(const std::filesystem::path& path) const;
  /// Refuses a checkpoint with another `identity` or other `images`.
  void load(const std::filesystem::path& path, at::Device device);
};

}  // namespace r2b2
