#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "r2b2/autoencoder.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/defender_kit.hpp"
#include "r2b2/progress.hpp"

// Loading TorchScript files. Link R2B2::torch. A model file is code: load only what you trust.
namespace r2b2 {

/// How a model wants its input, and what it returns. What is left unset comes from the model's
/// stored conventions, or else is probed.
struct ModelOptions {
  enum class Layout { kAuto, kNchw, kNhwc, kFlat, kNhw };
  enum class Channels { kAuto, kRgb, kBgr };
  enum class Outputs { kAuto, kLogits, kProbabilities, kLogProbabilities };

  std::optional<Shape> input_shape;
  /// The model gets (pixel * input_range - mean) / std. One value, or one for each channel in the
  /// model's own order.
  std::vector<double> mean;
  std::vector<double> std;
  std::optional<double> input_range;
  Layout layout = Layout::kAuto;
  Channels channels = Channels::kAuto;
  Outputs outputs = Outputs::kAuto;
  /// Which entry of a returned dict (by name) or tuple (by position) holds the scores.
  std::string output_key;
  std::string device = "cpu";
};

/// From TorchScript, or under LibTorch 2.8 or newer from an AOTInductor package. Warnings about the
/// model, such as that it is not deterministic, go to `monitor`.
std::shared_ptr<Classifier> load_classifier(const std::filesystem::path& file,
                                            const ModelOptions& options = {},
                                            const Monitor& monitor = {});

/// From one file with `encode` and `decode`, or from two: an encoder and a decoder. `samples` are
/// a few typical images. They settle the pixel range, and a poor round trip of them is a warning.
std::shared_ptr<Autoencoder> load_autoencoder(const std::vector<std::filesystem::path>& files,
                                              const std::vector<Image>& samples,
                                              const std::string& device = "cpu",
                                              const Monitor& monitor = {});

/// A file from `r2b2 train defender`.
DefenderKit load_defender_kit(const std::filesystem::path& file, const std::string& device = "cpu");

}  // namespace r2b2
