#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "models/kit/network_weights.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

struct KitTrainingOptions {
  double epsilon = 0;
  /// By the clock, for all networks together.
  double minutes = 30;
  /// In place of `minutes`: the witness's steps, of which the other networks take fixed shares. The
  /// result then doesn't depend on the machine's speed.
  std::optional<int> steps;
  std::uint64_t seed = 0;
  std::string device = "cpu";
  /// Changes when the model does, so that a checkpoint for another is refused.
  std::string model_id;
  /// Each network's checkpoint is named after this.
  std::filesystem::path out;

  /// Holds the checksum of a kit that a run has written to `out` before its last steps.
  [[nodiscard]] std::filesystem::path draft_checkpoint() const;
  [[nodiscard]] std::vector<std::filesystem::path> checkpoints() const;
};

struct TrainedKit {
  NetworkWeights purifier;
  NetworkWeights witness;
  /// An ordinary small classifier. The purifier is trained against it and the model, or against it
  /// alone if the model has no gradients.
  NetworkWeights stand_in;
};

/// The labels of `data` are the model's outputs. Resumes from the checkpoints that exist.
TrainedKit train_kit(Classifier& model, const Dataset& data, const KitTrainingOptions& options,
                     const Monitor& monitor);

/// Trains a purifier without labels, on crops of the teacher's input size. The teacher must have
/// gradients.
NetworkWeights train_photo_purifier(Classifier& teacher, const Dataset& photos,
                                    const KitTrainingOptions& options, const Monitor& monitor);

}  // namespace r2b2
