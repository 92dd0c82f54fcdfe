#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "r2b2/dataset.hpp"
#include "r2b2/model_options.hpp"

// A model's folder, as Hugging Face and timm publish it.
namespace r2b2 {

/// What a model's file, or the configuration in its folder, says of it. Any part may be unset.
struct ModelCard {
  ModelOptions conventions;
  /// How a picture is brought to the model's size.
  DatasetOptions framing;
  std::vector<std::string> classes;
  /// What said them, for messages.
  std::string classes_source;
  /// The height or the width of its images, where the model's file fixes that.
  std::optional<int> fixed_side;
  /// The names of the files that said something.
  std::vector<std::string> files;
  /// Sentences on what else the files offer.
  std::vector<std::string> notes;
  std::vector<std::string> warnings;
};

/// By its name, or by its first field, which is a small version number.
bool is_onnx_file(const std::filesystem::path& file);

/// The file to run, for a folder. A file stands for itself. Throws InputError.
std::filesystem::path model_file_in(const std::filesystem::path& location);

/// That of a folder, or of the folder around an ONNX file or its twin. Empty for any other file.
/// `side` is the height or the width that the model runs at, if that is known. Throws InputError.
ModelCard read_model_card(const std::filesystem::path& location, std::optional<int> side = {});

}  // namespace r2b2
