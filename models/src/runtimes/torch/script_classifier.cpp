// LibTorch as a runtime: a TorchScript module or a compiled package as a TensorModel.

#include <ATen/Parallel.h>
#include <fmt/core.h>
#include <torch/csrc/autograd/autograd.h>
#include <torch/version.h>

#include "data/image/sizes.hpp"
#include "data/support/files.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/tensor_model.hpp"
#include "models/runtimes/torch/torch_runtime.hpp"
#include "r2b2/torch_module.hpp"
#include "runtimes/torch/compiled_package.hpp"
#include "runtimes/torch/model_file.hpp"
#include "runtimes/torch/script_method.hpp"
#include "runtimes/torch/tensors.hpp"

namespace r2b2 {
namespace {

constexpr int kValuesOnAGpu = 1 << 24;

template <class Call>
auto reporting_failure(const Call& call) {
  try {
    return call();
  } catch (const std::exception& error) {
    throw ModelError("the model failed: " + cause_of(error));
  }
}

at::Tensor tensor_of(const Array& array, at::ScalarType type) {
  const std::vector<std::int64_t> sizes(array.sizes.begin(), array.sizes.end());
  at::Tensor tensor = at::empty(sizes);
  std::ranges::copy(array.values, tensor.data_ptr<float>());
  return tensor.to(type);
}

Array array_from(const at::Tensor& tensor) {
  return {{tensor.sizes().begin(), tensor.sizes().end()}, to_floats(tensor.detach())};
}

TracedPass traced(const ModelFunction& code, const at::Tensor& input, const std::string& output) {
  const at::AutoGradMode with_gradients(true);
  const auto tensors = tensors_in(code.differentiably(input.requires_grad_(true)));
  const auto found =
      std::ranges::find_if(tensors, [&](auto& each) { return each.first == output; });
  if (found == tensors.end() || !found->second.requires_grad()) {
    throw InputError("its scores are cut off from its input, as by quantization or argmax");
  }
  return {array_from(found->second), [input, scores = found->second](const Array& slopes) {
            return reporting_failure([&] {
              const at::Tensor weights =
                  tensor_of(slopes, scores.scalar_type()).to(scores.device());
              return array_from(torch::autograd::grad({scores}, {input}, {weights})[0]);
            });
          }};
}

/// `type` is that of the input.
TensorModel tensor_model(const std::shared_ptr<ModelFunction>& code, at::ScalarType type,
                         bool on_cpu) {
  TensorModel model{.values_per_pass = on_cpu ? kValuesInCache : kValuesOnAGpu, .may_probe = true};
  model.run = [=](const Array& input, const std::string& output) {
    std::vector<ReturnedTensor> returned;
    for (const auto& [name, tensor] :
         tensors_in(reporting_failure([&] { return (*code)(tensor_of(input, type)); }))) {
      if (output.empty() || name == output) {
        returned.push_back(
            {name, tensor.is_floating_point() ? ElementType::kFloat : ElementType::kInteger,
             array_from(tensor)});
      }
    }
    return returned.empty() ? throw ModelError("it returns no tensor of scores") : returned;
  };
  model.accelerate = [=](const Array& sample, const std::string& /*output*/) {
    reporting_failure([&] { code->accelerate(tensor_of(sample, type)); });
  };
  model.differentiate = [=](const GradientRequest& request) {
    std::shared_ptr<ModelFunction> way = code;
    if (request.before_softmax) {
      way = code->before_softmax();
      if (!way) {
        throw InputError("");  // The try without `before_softmax` will say more.
      }
      way->accelerate(tensor_of(request.sample, type));
    }
    // With a batch this small, the activations are still in the cache for the backward pass.
    const int values = way->differentiates_singly() ? kValuesInCache / 16 : kValuesInCache;
    const auto trace = [way, type, output = request.output](const Array& input) {
      return reporting_failure([&] { return traced(*way, tensor_of(input, type), output); });
    };
    return Differentiator{trace, on_cpu ? values : kValuesOnAGpu};
  };
  constexpr int kLargestFixedBatch = 1024;
  std::ranges::copy_if(code->batch_size_candidates(), std::back_inserter(model.likely_batches),
                       [](std::int64_t size) { return size > 1 && size <= kLargestFixedBatch; });
  return model;
}

ProbedModel open_code(const std::shared_ptr<ModelFunction>& code, const std::string& name,
                      const std::string& precision, const ModelOptions& options,
                      const ModelHints& hints) {
  const auto open = [&](at::ScalarType type) {
    TensorModel model = tensor_model(code, type, options.device == "cpu");
    model.name = name;
    ProbedModel probed = open_tensor_model(std::move(model), options, hints);
    probed.precision = precision;
    probed.saved_on = options.device;
    probed.form = code->form();
    return probed;
  };
  try {
    return open(at::kFloat);
  } catch (const InputError& first) {
    try {
      return open(at::kDouble);
    } catch (const InputError&) {
      throw first;
    }
  }
}

ProbedModel open_module(torch::jit::Module module, const std::string& name,
                        const ModelOptions& options, const ModelHints& hints) {
  const std::string precision = prepare_for_inference(module);
  std::shared_ptr<ModelFunction> code;
  try {
    code = std::make_shared<ScriptMethod>(module, "forward", parse_device(options.device));
  } catch (const std::exception& error) {
    throw InputError(fmt::format("cannot use {} as a classifier: {}", name, cause_of(error)));
  }
  return open_code(code, name, precision, options, hints);
}

}  // namespace

ProbedModel probe_model(const std::filesystem::path& file, const ModelOptions& options,
                        const ModelHints& hints) {
  require_file(file, "model");
  if (is_compiled_package(file)) {
    return open_code(load_compiled_package(file, parse_device(options.device)), file.string(),
                     "as compiled", with_stored_conventions(options, file, ""), hints);
  }
  const ScriptFile script = load_script(file, parse_device(options.device));
  ProbedModel probed = open_module(script.module, file.string(),
                                   with_stored_conventions(options, file, script.metadata), hints);
  probed.saved_on = script.saved_on;
  return probed;
}

std::shared_ptr<Classifier> load_classifier(const std::filesystem::path& file,
                                            const ModelOptions& options, const Monitor& monitor) {
  return probe_model(file, options, {}).announced(monitor);
}

std::shared_ptr<Classifier> wrap_module(const torch::jit::Module& module,
                                        const ModelOptions& options, const Monitor& monitor) {
  torch::jit::Module copy = module.deepcopy();
  copy.to(parse_device(options.device));
  return open_module(copy, "the module", options, {}).announced(monitor);
}

void set_torch_threads(int threads) { at::set_num_threads(threads); }

std::string torch_version() { return TORCH_VERSION; }

}  // namespace r2b2
