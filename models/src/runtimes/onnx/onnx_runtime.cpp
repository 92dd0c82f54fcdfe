#include "models/runtimes/onnx/onnx_runtime.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "data/support/files.hpp"
#include "models/adapter/model_folder.hpp"
#include "r2b2/onnx.hpp"
#include "runtimes/onnx/onnx_card.hpp"
#include "runtimes/onnx/onnx_gradient.hpp"
#include "runtimes/onnx/onnx_layers.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// About 13 photographs of 224 x 224. On one thread ONNX Runtime gains nothing from larger passes.
constexpr int kValuesInOnnxPass = 1 << 21;

/// An ONNX file, which runs in R2-B2's own layers where they answer as ONNX Runtime does.
struct RunningOnnx {
  std::vector<ReturnedTensor> run(const Array& input, const std::string& output) {
    if (own.network) {
      return {{output, ElementType::kFloat, run_own(own, input)}};
    }
    const Ort::Value value = value_from(input, type);
    const std::vector<Ort::Value> values = session.run({&value, 1}, output);
    std::vector<ReturnedTensor> returned;
    for (std::size_t i = 0; i < values.size(); ++i) {
      returned.push_back(returned_tensor(values[i], output.empty() ? session.outputs[i] : output));
    }
    return returned;
  }

  static Array run_own(const OwnLayers& layers, const Array& input) {
    Array scores = layers.network->run(input.values);
    for (std::size_t i = 0; layers.ends_in_softmax && i < scores.sizes[0]; ++i) {
      const std::span row(&scores.values[i * scores.sizes[1]], scores.sizes[1]);
      std::ranges::transform(Answer::from_logits(row).log_probabilities, row.begin(),
                             [](float each) { return std::exp(each); });
    }
    return scores;
  }

  void try_own_layers(const onnx::Graph& graph, Array sample, const std::string& output) {
    const std::vector<int> sizes(sample.sizes.begin(), sample.sizes.end());
    if (type != ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT || sizes.size() != 4) {
      return;
    }
    const OwnLayers layers =
        in_own_layers(graph, session.inputs[0], {sizes[1], sizes[2], sizes[3]}, output);
    for (int i = 0; layers.network && i < 2; ++i) {
      const std::vector<float> real = run(sample, output).front().array.values;
      const float most = 1e-4F * std::max(std::ranges::max(real), -std::ranges::min(real));
      if (!std::ranges::equal(run_own(layers, sample).values, real,
                              [&](float a, float b) { return std::abs(a - b) <= most; })) {
        return;
      }
      std::ranges::reverse(sample.values);  // That makes another picture.
    }
    own = layers;
  }

  OnnxSession session;
  ONNXTensorElementDataType type = ONNX_TENSOR_ELEMENT_DATA_TYPE_UNDEFINED;
  OwnLayers own;
};

OnnxSession started(const fs::path& file, const OnnxFile& content) {
  const onnx::Model& model = content.model;
  try {
    return content.had_maps ? OnnxSession(model.SerializeAsString()) : OnnxSession(file);
  } catch (const Ort::Exception& error) {
    const std::string text = error.what();
    if (text.find("Unsupported model IR version") != std::string::npos ||
        text.find("is under development") != std::string::npos) {
      throw InputError(fmt::format(
          "{} is too new for ONNX Runtime {}: it has opset {} and IR version {}. Export it for an "
          "older opset, as with opset_version=20.",
          file.string(), onnx_runtime_version(), opset_of(model), model.ir_version()));
    }
    if (const int opset = opset_of(model); opset > 0 && opset < kOldestOpset) {
      refuse_as_too_old(file, opset);
    }
    throw InputError(fmt::format("ONNX Runtime {} can't load {}: {}", onnx_runtime_version(),
                                 file.string(), onnx_cause(error)));
  }
}

ProbedModel open_onnx_file(const fs::path& file, const ModelOptions& options,
                           const ModelHints& hints) {
  require_file(file, "model");
  const OnnxFile content = read_onnx_file(file);
  const auto running = std::make_shared<RunningOnnx>(RunningOnnx{started(file, content)});
  const OnnxSession& facts = running->session;
  if (facts.inputs.empty()) {
    throw InputError(
        fmt::format("cannot use {} as a classifier: it takes no input", file.string()));
  }
  TensorModel model{.name = file.string(), .values_per_pass = kValuesInOnnxPass, .may_probe = true};
  for (std::size_t i = 0; i < facts.inputs.size(); ++i) {
    model.inputs.push_back(declared_tensor(facts.inputs[i], facts.session.GetInputTypeInfo(i)));
  }
  for (std::size_t i = 0; i < facts.outputs.size(); ++i) {
    model.outputs.push_back(declared_tensor(facts.outputs[i], facts.session.GetOutputTypeInfo(i)));
  }
  if (model.inputs[0].type != ElementType::kOther) {
    running->type = facts.session.GetInputTypeInfo(0).GetTensorTypeAndShapeInfo().GetElementType();
  }
  model.run = std::bind_front(&RunningOnnx::run, running);
  // The adapter calls this only while it opens the model, so that the graph need not be kept.
  model.accelerate =
      std::bind_front(&RunningOnnx::try_own_layers, running, std::cref(content.model.graph()));
  model.differentiate = [running, file = fs::absolute(file),
                         checksum = content.checksum](const GradientRequest& request) {
    if (const OwnLayers& own = running->own; own.network && request.sample.sizes[0] == 1 &&
                                             own.ends_in_softmax == request.before_softmax) {
      return Differentiator{[own](const Array& input) { return own.network->trace(input.values); }};
    }
    OnnxFile again = read_onnx_file(file);
    if (again.checksum != checksum) {
      throw InputError("the file has changed since it was opened");
    }
    return onnx_gradient(std::move(again.model), running->session.inputs[0], running->type,
                         request);
  };

  ProbedModel probed = open_tensor_model(std::move(model), options, hints);
  if (options.device != "cpu") {
    probed.warnings.push_back(fmt::format(
        "{} runs on the CPU, as every ONNX file does. --device is for PyTorch's.", file.string()));
  }
  probed.checksum = content.checksum;
  probed.precision = type_name(running->type);
  probed.saved_on = "cpu";
  probed.form = running->own.network ? "in R2-B2's own layers"
                                     : fmt::format("in ONNX Runtime {}, opset {}",
                                                   onnx_runtime_version(), opset_of(content.model));
  return probed;
}

}  // namespace

FileRuntime onnx_runtime() { return {is_onnx_file, open_onnx_file, read_onnx_card}; }

std::shared_ptr<Classifier> load_onnx_classifier(const fs::path& location,
                                                 const ModelOptions& options,
                                                 const Monitor& monitor) {
  OpenOptions open;
  open.conventions = options;
  open.runtimes = {{[](const fs::path& /*file*/) { return true; }, open_onnx_file, read_onnx_card}};
  return open_model({.location = location}, open).announced(monitor);
}

}  // namespace r2b2
