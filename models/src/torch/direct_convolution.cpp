#include "models/src/torch/direct_convolution.hpp"

#include <ATen/ATen.h>
#include <ATen/Parallel.h>
#include <torch/csrc/jit/ir/constants.h>
#include <torch/csrc/jit/ir/ir.h>
#include <torch/csrc/jit/runtime/custom_operator.h>

#include <dnnl.hpp>
#include <map>
#include <mutex>
#include <optional>

namespace r2b2 {
namespace {

using dnnl::memory;
using torch::jit::Node;

struct ConvolutionSpec {
  at::Tensor weight;
  at::Tensor bias;
  memory::dims stride;
  memory::dims padding;
  bool relu = false;
};

class DirectConvolution : public torch::CustomClassHolder {
 public:
  explicit DirectConvolution(ConvolutionSpec spec) : spec_(std::move(spec)) {}

  at::Tensor operator()(const at::Tensor& batch) {
    TORCH_CHECK(batch.dim() == 4 && batch.size(1) == spec_.weight.size(1),
                "a convolution got an input of shape ", batch.sizes());
    at::internal::lazy_init_num_threads();
    const at::Tensor input = batch.contiguous(at::MemoryFormat::ChannelsLast);
    const Plan& plan = plan_for(input.size(2), input.size(3));
    const memory::dims sizes = plan.destination.dims();
    at::Tensor output = at::empty({input.size(0), sizes[1], sizes[2], sizes[3]},
                                  at::TensorOptions(), at::MemoryFormat::ChannelsLast);
    dnnl::stream stream(engine_);
    const memory scratchpad(plan.scratchpad, engine_);
    for (std::int64_t i = 0; i < input.size(0); ++i) {
      float* source = input.data_ptr<float>() + i * input.size(1) * input.size(2) * input.size(3);
      float* destination = output.data_ptr<float>() + i * sizes[1] * sizes[2] * sizes[3];
      plan.primitive.execute(stream,
                             {{DNNL_ARG_SRC, memory(plan.source, engine_, source)},
                              {DNNL_ARG_WEIGHTS, plan.weight},
                              {DNNL_ARG_BIAS, plan.bias},
                              {DNNL_ARG_SCRATCHPAD, scratchpad},
                              {DNNL_ARG_DST, memory(plan.destination, engine_, destination)}});
    }
    stream.wait();
    return output;
  }

 private:
  struct Plan {
    dnnl::convolution_forward primitive;
    memory::desc source;
    memory::desc destination;
    memory::desc scratchpad;
    memory weight;
    memory bias;
  };

  const Plan& plan_for(std::int64_t height, std::int64_t width) {
    const std::scoped_lock lock(mutex_);
    auto found = plans_.find({height, width});
    if (found == plans_.end()) {
      found = plans_.emplace(std::pair(height, width), make_plan(height, width)).first;
    }
    return found->second;
  }

  [[nodiscard]] Plan make_plan(std::int64_t height, std::int64_t width) const {
    using Tag = memory::format_tag;
    constexpr auto kFloat = memory::data_type::f32;
    const memory::dims kernel = spec_.weight.sizes().vec();
    const auto out = [&](std::int64_t side, int axis) {
      return (side + 2 * spec_.padding[axis] - kernel[2 + axis]) / spec_.stride[axis] + 1;
    };
    const memory::desc source({1, kernel[1], height, width}, kFloat, Tag::nhwc);
    const memory::desc destination({1, kernel[0], out(height, 0), out(width, 1)}, kFloat,
                                   Tag::nhwc);
    const memory::desc bias({kernel[0]}, kFloat, Tag::x);

    dnnl::primitive_attr attributes;
    attributes.set_scratchpad_mode(dnnl::scratchpad_mode::user);  // Lets threads share a plan.
    if (spec_.relu) {
      dnnl::post_ops after;
      after.append_eltwise(1, dnnl::algorithm::eltwise_relu, 0, 0);
      attributes.set_post_ops(after);
    }
    const dnnl::convolution_forward::primitive_desc description(
        {dnnl::prop_kind::forward_inference, dnnl::algorithm::convolution_direct, source,
         memory::desc(kernel, kFloat, Tag::any), bias, destination, spec_.stride, spec_.padding,
         spec_.padding},
        attributes, engine_);

    memory given({kernel, kFloat, Tag::oihw}, engine_, spec_.weight.data_ptr());
    memory packed(description.weights_desc(), engine_);
    dnnl::stream stream(engine_);
    dnnl::reorder(given, packed).execute(stream, given, packed);
    stream.wait();
    return {dnnl::convolution_forward(description),
            source,
            destination,
            description.scratchpad_desc(),
            packed,
            memory(bias, engine_, spec_.bias.data_ptr())};
  }

  ConvolutionSpec spec_;
  dnnl::engine engine_{dnnl::engine::kind::cpu, 0};
  std::mutex mutex_;
  std::map<std::pair<std::int64_t, std::int64_t>, Plan> plans_;
};

c10::Symbol direct_operator() {
  static const torch::jit::RegisterOperators registration({torch::jit::Operator(
      "r2b2::convolve(Tensor input, Capsule convolution) -> Tensor",
      [](torch::jit::Stack& stack) {
        const auto holder = torch::jit::pop(stack).toCapsule();
        stack.back() = dynamic_cast<DirectConvolution&>(*holder)(stack.back().toTensor());
      },
      c10::AliasAnalysisKind::FROM_SCHEMA)});
  return c10::Symbol::fromQualString("r2b2::convolve");
}

/// Nothing unless the node is an ordinary 2-D convolution with constant float weights.
std::optional<ConvolutionSpec> spec_of(const Node& node) {
  const bool traced = node.kind() == c10::aten::_convolution;
  if (!traced && node.kind() != c10::aten::conv2d) {
    return std::nullopt;
  }
  std::vector<c10::IValue> arguments(1);
  for (const torch::jit::Value* input : node.inputs().slice(1)) {
    const auto constant = torch::jit::toIValue(input);
    if (!constant || constant->isString()) {
      return std::nullopt;
    }
    arguments.push_back(*constant);
  }
  ConvolutionSpec spec{arguments[1].toTensor().contiguous(),
                       {},
                       arguments[3].toIntVector(),
                       arguments[4].toIntVector()};
  const bool transposed = traced && arguments[6].toBool();
  const bool grouped = arguments[traced ? 8 : 6].toInt() != 1;
  if (transposed || grouped || arguments[5].toIntVector() != memory::dims{1, 1} ||
      spec.stride.size() != 2 || spec.padding.size() != 2 || spec.weight.dim() != 4 ||
      spec.weight.scalar_type() != at::kFloat) {
    return std::nullopt;
  }
  spec.bias = arguments[2].isNone() ? at::zeros({spec.weight.size(0)})
                                    : arguments[2].toTensor().contiguous();
  return spec;
}

/// The ReLU that is the only user of the node's result, if there is one.
Node* relu_after(Node& node) {
  const auto& uses = node.output()->uses();
  const bool is_relu = uses.size() == 1 && (uses[0].user->kind() == c10::aten::relu ||
                                            uses[0].user->kind() == c10::aten::relu_);
  return is_relu ? uses[0].user : nullptr;
}

}  // namespace

std::vector<c10::IValue> use_direct_convolutions(torch::jit::Graph& graph) {
  std::vector<c10::IValue> convolutions;
  std::vector<Node*> replaced;
  for (Node* node : graph.nodes()) {
    if (node->kind() == c10::aten::view) {
      // A view needs contiguous data, and channels-last data is not.
      torch::jit::WithInsertPoint here(node);
      if (node->input(1)->type()->kind() == c10::TypeKind::ListType) {
        node->output()->replaceAllUsesWith(
            graph.insert(c10::aten::reshape, {node->input(0), node->input(1)}));
        replaced.push_back(node);
      }
    } else if (auto spec = spec_of(*node)) {
      torch::jit::Value* holder = graph.addInput()->setType(c10::CapsuleType::get());
      Node* direct = graph.create(direct_operator(), {node->input(0), holder})->insertBefore(node);
      if (Node* relu = relu_after(*node)) {
        spec->relu = true;
        relu->output()->replaceAllUsesWith(direct->output());
        replaced.push_back(relu);
      }
      node->output()->replaceAllUsesWith(direct->output());
      replaced.push_back(node);
      convolutions.push_back(
          c10::IValue::make_capsule(c10::make_intrusive<DirectConvolution>(std::move(*spec))));
    }
  }
  for (Node* node : replaced) {
    node->destroy();
  }
  return convolutions;
}

}  // namespace r2b2
