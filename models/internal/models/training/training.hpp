#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

#include "r2b2/dataset.hpp"
#include "r2b2/progress.hpp"

// Each function returns the bytes of a TorchScript file.
namespace r2b2 {

struct TrainingOptions {
  int epochs = 6;
  int batch_size = 64;
  /// The peak of a schedule that rises for a tenth of the steps and then falls to 0.
  double learning_rate = 0.004;
  /// Channels of the first convolution.
  int width = 16;
  std::uint64_t seed = 0;
  std::string device = "cpu";
  /// Written after each epoch. Training resumes from it where it exists.
  std::filesystem::path checkpoint;
  /// For a classifier: Muon moves the kernels, and AdamW the rest.
  bool muon = false;
  /// If set, a file of the same network, whose weights training starts from.
  std::filesystem::path start;
};

struct Augmentation {
  /// The most pixels by which an image is moved.
  int shift = 1;
  bool mirror = false;
  /// The trained model averages over each image and its mirror image.
  bool average_mirror = false;
  /// The deviation of Gaussian noise on each image, as randomized smoothing will add it.
  double noise = 0;
};

/// Adversarial training (Madry et al. 2018): each image is replaced by the worst one that projected
/// gradient ascent finds near it.
struct AdversarialTraining {
  /// With one or two steps a network can learn to mislead just that attack, and lose all robustness
  /// to any other (catastrophic overfitting).
  static constexpr int kFewestSteps = 3;

  /// The L-infinity radius. Without one, training is on the images as they are.
  std::optional<double> epsilon;
  int steps = 7;
};

std::string train_classifier(const Dataset& data, const TrainingOptions& options,
                             const Augmentation& augmentation,
                             const AdversarialTraining& adversarial, const Monitor& monitor);

enum class VaeArchitecture { kDense, kConvolutional };

std::string train_vae(const Dataset& data, const TrainingOptions& options,
                      VaeArchitecture architecture, int latent, const Monitor& monitor);

/// Learns to undo perturbations of up to three times `epsilon`. Sees no classifier and no labels.
std::string train_purifier(const Dataset& data, const TrainingOptions& options, double epsilon,
                           const Monitor& monitor);

}  // namespace r2b2
