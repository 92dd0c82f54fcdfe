#pragma once

#include <filesystem>

#include "models/adapter/model_folder.hpp"

namespace r2b2 {

/// What an ONNX file says of itself: the color order and range in ONNX's own metadata, and class
/// names, from there or from the keys of a map of scores. Empty if the file can't be read.
ModelCard read_onnx_card(const std::filesystem::path& file);

}  // namespace r2b2
