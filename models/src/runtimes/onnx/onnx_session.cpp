#include "runtimes/onnx/onnx_session.hpp"

#include <algorithm>
#include <cstdlib>

#include "data/support/text.hpp"
#include "models/runtimes/onnx/onnx_runtime.hpp"

namespace r2b2 {
namespace {

/// Calls `visit` with a value of the matching C++ type, its kind and its name. Does nothing for an
/// unsupported type.
template <class Visit>
void with_element_type(ONNXTensorElementDataType type, const Visit& visit) {
  switch (type) {
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT:
      return visit(float(), ElementType::kFloat, "float32");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT16:
      return visit(Ort::Float16_t(), ElementType::kFloat, "float16");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_BFLOAT16:
      return visit(Ort::BFloat16_t(), ElementType::kFloat, "bfloat16");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_DOUBLE:
      return visit(double(), ElementType::kFloat, "float64");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_UINT8:
      return visit(std::uint8_t(), ElementType::kUint8, "uint8");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_INT8:
      return visit(std::int8_t(), ElementType::kInt8, "int8");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_INT32:
      return visit(std::int32_t(), ElementType::kInteger, "int32");
    case ONNX_TENSOR_ELEMENT_DATA_TYPE_INT64:
      return visit(std::int64_t(), ElementType::kInteger, "int64");
    default:
      return;
  }
}

Ort::Env quiet_environment() {
  // From version 1.29 on, the library sends reports to its maker unless this is set.
  static const int kOptedOut = setenv("ORT_DISABLE_TELEMETRY", "1", 0);
  std::ignore = kOptedOut;
  Ort::Env environment(ORT_LOGGING_LEVEL_FATAL, "r2b2");
  environment.DisableTelemetryEvents();
  return environment;
}

Ort::SessionOptions on_the_calling_thread() {
  Ort::SessionOptions options;
  options.SetIntraOpNumThreads(1);  // More would fight with the threads of --jobs.
  options.SetLogSeverityLevel(ORT_LOGGING_LEVEL_FATAL);
  return options;
}

/// For the graphs that gradients are made of. Quantized weights become floats once, at the start.
Ort::SessionOptions for_gradients(GraphOptimizationLevel level) {
  Ort::SessionOptions options = on_the_calling_thread();
  options.SetGraphOptimizationLevel(level).AddConfigEntry("session.disable_quant_qdq", "1");
  return options;
}

std::vector<const char*> names_for(const std::vector<std::string>& names, const std::string& only) {
  std::vector<const char*> kept;
  for (const std::string& name : names) {
    if (only.empty() || name == only) {
      kept.push_back(name.c_str());
    }
  }
  return kept;
}

}  // namespace

OnnxSession::OnnxSession(const std::filesystem::path& file)
    : environment(quiet_environment()),
      session(environment, file.c_str(), on_the_calling_thread()) {}

OnnxSession::OnnxSession(const std::string& bytes)
    : environment(quiet_environment()),
      session(environment, bytes.data(), bytes.size(), on_the_calling_thread()) {}

OnnxSession::OnnxSession(const onnx::Model& model, GraphOptimizationLevel level)
    : environment(quiet_environment()),
      session(environment, model.SerializeAsString().data(), model.ByteSizeLong(),
              for_gradients(level)) {}

std::vector<Ort::Value> OnnxSession::run(std::span<const Ort::Value> values,
                                         const std::string& output) {
  const std::vector<const char*> wanted = names_for(outputs, output);
  try {
    return session.Run(Ort::RunOptions(nullptr), names_for(inputs, "").data(), values.data(),
                       values.size(), wanted.data(), wanted.size());
  } catch (const Ort::Exception& error) {
    throw ModelError("the model failed: " + onnx_cause(error));
  }
}

onnx::Model simplified(const onnx::Model& model) {
  const std::string given = model.SerializeAsString();
  const Ort::Env environment = quiet_environment();
  Ort::AllocatorWithDefaultOptions allocator;
  void* bytes = nullptr;
  std::size_t size = 0;
  Ort::ModelCompilationOptions options(environment, for_gradients(ORT_ENABLE_BASIC));
  options.SetInputModelFromBuffer(given.data(), given.size())
      .SetOutputModelBuffer(allocator, &bytes, &size)
      .SetGraphOptimizationLevel(ORT_ENABLE_BASIC);
  Ort::ThrowOnError(Ort::CompileModel(environment, options));
  const Ort::MemoryAllocation owner(allocator, bytes, size);
  onnx::Model result;
  return result.ParseFromArray(bytes, static_cast<int>(size))
             ? result
             : throw InputError("it is larger than the 2 GB that one ONNX graph can hold");
}

Ort::Value value_from(const Array& array, ONNXTensorElementDataType type) {
  const Integers sizes(array.sizes.begin(), array.sizes.end());
  Ort::Value value = Ort::Value::CreateTensor(Ort::AllocatorWithDefaultOptions(), sizes.data(),
                                              sizes.size(), type);
  with_element_type(type, [&]<class Element>(Element, ElementType, const char*) {
    std::ranges::transform(array.values, value.GetTensorMutableData<Element>(),
                           [](float each) { return static_cast<Element>(each); });
  });
  return value;
}

ReturnedTensor returned_tensor(const Ort::Value& value, std::string name) {
  ReturnedTensor tensor{std::move(name), ElementType::kOther};
  if (value.IsTensor()) {
    const Ort::TensorTypeAndShapeInfo facts = value.GetTensorTypeAndShapeInfo();
    with_element_type(facts.GetElementType(), [&]<class Element>(Element, ElementType kind,
                                                                 const char*) {
      const Integers sizes = facts.GetShape();
      const auto* elements = value.GetTensorData<Element>();
      tensor.type = kind;
      tensor.array = {{sizes.begin(), sizes.end()}, std::vector<float>(facts.GetElementCount())};
      std::transform(elements, elements + tensor.array.values.size(), tensor.array.values.begin(),
                     [](Element each) { return static_cast<float>(each); });
    });
  }
  return tensor;
}

DeclaredTensor declared_tensor(std::string name, const Ort::TypeInfo& info) {
  DeclaredTensor tensor{std::move(name), ElementType::kOther};
  if (info.GetONNXType() == ONNX_TYPE_TENSOR) {
    const auto facts = info.GetTensorTypeAndShapeInfo();
    with_element_type(facts.GetElementType(),
                      [&](auto, ElementType kind, const char*) { tensor.type = kind; });
    if (facts.GetDimensionsCount() > 0) {
      tensor.sizes = facts.GetShape();
    }
  }
  return tensor;
}

std::string type_name(ONNXTensorElementDataType type) {
  std::string found;
  with_element_type(type, [&](auto, ElementType, const char* name) { found = name; });
  return found;
}

std::string onnx_cause(const Ort::Exception& error) {
  std::string text = join(split(error.what(), "\n"), " ");
  if (const std::size_t place = text.rfind(".cc:"); place != std::string::npos) {
    const std::size_t end = text.find(") ", place);
    text.erase(0, end == std::string::npos ? 0 : end + 2);
  }
  return trim(text);
}

std::string onnx_runtime_version() { return Ort::GetVersionString(); }

}  // namespace r2b2
