#pragma once

#include <filesystem>
#include <memory>

#include "r2b2/classifier.hpp"
#include "r2b2/model_options.hpp"
#include "r2b2/progress.hpp"

// Loading ONNX files. Link R2B2::onnx.
namespace r2b2 {

/// From an ONNX file, or from a model's folder with its config.json. It runs on the calling thread,
/// and gives gradients unless an operator has no rule. Warnings about the model go to `monitor`.
/// Throws InputError.
std::shared_ptr<Classifier> load_onnx_classifier(const std::filesystem::path& location,
                                                 const ModelOptions& options = {},
                                                 const Monitor& monitor = {});

}  // namespace r2b2
