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
  /// Where `classes` came from, for messages.
  std::string classes_source;
  /// The height or the width of its images, where the model's file fixes that.
  std::optional<int> fixed_side;
  /// The names of the files that contributed to this card.
  std::vector<std::string> files;
  /// Notes for the user on alternatives that the files offer.
  std::vector<std::string> notes;
  std::vector<std::string> warnings;
};

/// Judged by the extension, or by the first protobuf field, which is a small version number.
bool is_onnx_file(const std::filesystem::path& file);

/// The file to run, for a folder. A file stands for itself. Throws InputError.
std::filesystem::path model_file_in(const std::filesystem::path& location);

/// The card of a model's folder. `location` is the folder, an ONNX file in it, or a file beside an
/// ONNX file of the same stem. For any other file the card is empty. `side` is the height or the
/// width that the model runs at, if that is known. Throws InputError.
ModelCard read_model_card(const std::filesystem::path& location, std::optional<int> side = {});

}  // namespace r2b2
