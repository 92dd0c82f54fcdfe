#pragma once

#include <onnxruntime_cxx_api.h>

#include "models/adapter/tensor_model.hpp"
#include "runtimes/onnx/onnx_file.hpp"

namespace r2b2 {

/// A model in ONNX Runtime, which runs it on the calling thread. Throws Ort::Exception.
struct OnnxSession {
  explicit OnnxSession(const std::filesystem::path& file);
  /// From a file's content.
  explicit OnnxSession(const std::string& bytes);
  explicit OnnxSession(const onnx::Model& model, GraphOptimizationLevel level = ORT_ENABLE_ALL);

  /// The output of that name, or all for an empty name. Throws ModelError. Safe across threads.
  std::vector<Ort::Value> run(std::span<const Ort::Value> values, const std::string& output = "");

  Ort::Env environment;
  Ort::Session session;
  std::vector<std::string> inputs = session.GetInputNames();
  std::vector<std::string> outputs = session.GetOutputNames();
};

/// The model with its constants folded, its functions inlined, and some neighboring nodes merged.
onnx::Model simplified(const onnx::Model& model);

Ort::Value value_from(const Array& array,
                      ONNXTensorElementDataType type = ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT);
ReturnedTensor returned_tensor(const Ort::Value& value, std::string name = "");
DeclaredTensor declared_tensor(std::string name, const Ort::TypeInfo& info);
/// Such as "float16".
std::string type_name(ONNXTensorElementDataType type);

/// Without the places in ONNX Runtime's source, and on one line.
std::string onnx_cause(const Ort::Exception& error);

}  // namespace r2b2
