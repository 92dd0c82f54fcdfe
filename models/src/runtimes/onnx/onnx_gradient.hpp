#pragma once

#include "runtimes/onnx/onnx_session.hpp"

namespace r2b2 {

/// Writes the gradient of a model as a second ONNX graph, and runs both in ONNX Runtime. `input`
/// and `type` are those of the images. Throws InputError, which names any operator without a rule.
Differentiator onnx_gradient(onnx::Model model, const std::string& input,
                             ONNXTensorElementDataType type, const GradientRequest& request);

}  // namespace r2b2
