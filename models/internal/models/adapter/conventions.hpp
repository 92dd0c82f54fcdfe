#pragma once

#include <filesystem>
#include <string>

#include "data/support/settings.hpp"
#include "models/adapter/model_folder.hpp"
#include "r2b2/torchscript.hpp"

namespace r2b2 {

/// Describes the input and output conventions in `options` as settings. The device is left out.
void describe(Settings& settings, ModelOptions& options);

/// "model.pt" keeps its conventions in "model.r2b2.yaml".
std::filesystem::path conventions_file(const std::filesystem::path& model);

/// Describes the keys of a conventions file: the conventions, how a picture is resized and cropped,
/// and the class names.
void describe(Settings& settings, ModelCard& card);
/// Reads the model's conventions file. Empty if there is none. Throws InputError.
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
