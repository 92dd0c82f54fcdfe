#pragma once

#include <filesystem>
#include <string>

#include "data/support/settings.hpp"
#include "models/adapter/model_folder.hpp"
#include "r2b2/torchscript.hpp"

namespace r2b2 {

/// The conventions among the options. The device is not one.
void describe(Settings& settings, ModelOptions& options);

/// "model.pt" keeps its conventions in "model.r2b2.yaml".
std::filesystem::path conventions_file(const std::filesystem::path& model);

/// The keys of that file: the conventions, how a picture is fitted, and the class names.
void describe(Settings& settings, ModelCard& card);
/// What that file says. Empty if there is none. Throws InputError.
ModelCard card_beside(const std::filesystem::path& model);

/// Sets what `options` leave open from `defaults`. Returns each that it took, as "mean 0.5".
std::vector<std::string> fill_conventions(ModelOptions& options, ModelOptions defaults);

/// `given`, completed from the file beside the model and then from the `metadata` inside it.
ModelOptions with_stored_conventions(const ModelOptions& given, const std::filesystem::path& model,
                                     const std::string& metadata);

/// Turns a pixel into what the model takes: `pixel * scale[channel] + offset[channel]`.
struct PixelMap {
  PixelMap(const ModelOptions& options, int channels);

  std::vector<float> scale;
  std::vector<float> offset;
};

}  // namespace r2b2
