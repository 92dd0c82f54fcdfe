#include "models/src/torch/direct_operators.hpp"

#include <ATen/ATen.h>
#include <ATen/EmptyTensor.h>
#include <torch/csrc/jit/ir/constants.h>
#include <torch/csrc/jit/ir/ir.h>
#include <torch/csrc/jit/passes/dead_code_elimination.h>
#include <torch/csrc/jit/runtime/custom_operator.h>

#include <optional>
#include <span>

#include "models/src/torch/direct_convolution.hpp"

namespace r2b2 {
namespace {

using torch::jit::Node;
using torch::jit::Value;
using Sizes = std::vector<std::int64_t>;

bool is_channels_last(const at::Tensor& tensor) {
  return tensor.dim() == 4 && tensor.scalar_type() == at::kFloat &&
         tensor.is_contiguous(at::MemoryFormat::ChannelsLast);
}

/// `own` is a convolution's result that nothing else reads, so the sum may take its place.
at::Tensor add_into(const at::Tensor& own, const at::Tensor& other, bool relu) {
  if (other.sizes() != own.sizes() || other.scalar_type() != at::kFloat) {
    return relu ? (own + other).relu() : own + other;
  }
  const at::Tensor aligned = other.contiguous(at::MemoryFormat::ChannelsLast);
  const std::span sums(own.data_ptr<float>(), own.numel());
  const float floor = relu ? 0 : -std::numeric_limits<float>::infinity();
  std::transform(sums.begin(), sums.end(), aligned.data_ptr<float>(), sums.begin(),
                 [floor](float a, float b) { return std::max(a + b, floor); });
  return own;
}

/// Max pooling in windows of 2 x 2. LibTorch's also finds where each maximum is.
at::Tensor halve(const at::Tensor& input, bool ceil) {
  if (!is_channels_last(input) || input.size(2) < 2 || input.size(3) < 2) {
    return at::max_pool2d(input, {2, 2}, {2, 2}, {0, 0}, {1, 1}, ceil);
  }
  const std::int64_t channels = input.size(1);
  const std::int64_t height = input.size(2);
  const std::int64_t width = input.size(3);
  const std::int64_t rows = (height + (ceil ? 1 : 0)) / 2;
  const std::int64_t columns = (width + (ceil ? 1 : 0)) / 2;
  at::Tensor output = at::detail::empty_cpu({input.size(0), channels, rows, columns}, at::kFloat,
                                            false, at::MemoryFormat::ChannelsLast);
  const auto* source = input.data_ptr<float>();
  auto* next = output.data_ptr<float>();
  const auto larger = [](float a, float b) { return b > a || std::isnan(b) ? b : a; };
  for (std::int64_t line = 0; line < input.size(0) * rows; ++line) {
    const std::int64_t top = 2 * (line % rows);
    const std::int64_t down = top + 1 < height ? width * channels : 0;
    for (std::int64_t left = 0; left < 2 * columns; left += 2, next += channels) {
      const float* corner = source + ((line / rows * height + top) * width + left) * channels;
      const std::int64_t across = left + 1 < width ? channels : 0;
      for (std::int64_t i = 0; i < channels; ++i) {
        next[i] = larger(larger(corner[i], corner[i + across]),
                         larger(corner[i + down], corner[i + down + across]));
      }
    }
  }
  return output;
}

c10::Symbol direct_operator(const std::string& name) {
  using torch::jit::pop;
  using torch::jit::Stack;
  constexpr auto kAliases = c10::AliasAnalysisKind::FROM_SCHEMA;
  static const torch::jit::RegisterOperators registration(
      {torch::jit::Operator(
           "r2b2::convolve(Tensor input, Capsule convolution) -> Tensor",
           [](Stack& stack) {
             const auto holder = pop(stack).toCapsule();
             stack.back() = dynamic_cast<DirectConvolution&>(*holder)(stack.back().toTensor());
           },
           kAliases),
       torch::jit::Operator(
           "r2b2::add_into(Tensor(a!) own, Tensor other, bool relu) -> Tensor(a!)",
           [](Stack& stack) {
             const bool relu = pop(stack).toBool();
             const at::Tensor other = pop(stack).toTensor();
             stack.back() = add_into(stack.back().toTensor(), other, relu);
           },
           kAliases),
       torch::jit::Operator(
           "r2b2::halve(Tensor input, bool ceil) -> Tensor",
           [](Stack& stack) {
             const bool ceil = pop(stack).toBool();
             stack.back() = halve(stack.back().toTensor(), ceil);
           },
           kAliases)});
  return c10::Symbol::fromQualString("r2b2::" + name);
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
  if (transposed || grouped || arguments[5].toIntVector() != Sizes{1, 1} ||
      spec.stride.size() != 2 || spec.padding.size() != 2 || spec.weight.dim() != 4 ||
      spec.weight.scalar_type() != at::kFloat) {
    return std::nullopt;
  }
  spec.bias = arguments[2].isNone() ? at::zeros({spec.weight.size(0)})
                                    : arguments[2].toTensor().contiguous();
  return spec;
}

/// Takes out the ReLU that is the only user of the node's result, if there is one.
bool absorb_relu(Node& node) {
  const auto& uses = node.output()->uses();
  if (uses.size() != 1 || uses[0].user->owningBlock() != node.owningBlock() ||
      (uses[0].user->kind() != c10::aten::relu && uses[0].user->kind() != c10::aten::relu_)) {
    return false;
  }
  Node* relu = uses[0].user;
  relu->output()->replaceAllUsesWith(node.output());
  relu->destroy();
  return true;
}

/// In a plain sum of two tensors, the position of a convolution's result that it may overwrite.
std::optional<std::size_t> own_term(const Node& node) {
  const bool in_place = node.kind() == c10::aten::add_;
  if ((!in_place && node.kind() != c10::aten::add) || node.inputs().size() != 3 ||
      node.input(1)->type()->kind() != c10::TypeKind::TensorType) {
    return std::nullopt;
  }
  const auto scale = torch::jit::toIValue(node.input(2));
  for (std::size_t i = 0; scale == c10::IValue(1) && i < (in_place ? 1 : 2); ++i) {
    if (node.input(i)->node()->kind() == direct_operator("convolve") &&
        node.input(i)->uses().size() == 1 &&
        node.input(1 - i)->type()->kind() == c10::TypeKind::TensorType) {
      return i;
    }
  }
  return std::nullopt;
}

bool halves(const Node& node) {
  const auto is = [&](std::size_t position, const Sizes& sizes) {
    const auto constant = torch::jit::toIValue(node.input(position));
    return constant && constant->toIntVector() == sizes;
  };
  return node.kind() == c10::aten::max_pool2d && is(1, {2, 2}) && (is(2, {2, 2}) || is(2, {})) &&
         is(3, {0, 0}) && is(4, {1, 1});
}

/// The value that takes the place of the node's result, or null.
Value* replacement(Node& node, std::vector<c10::IValue>& convolutions) {
  torch::jit::Graph& graph = *node.owningGraph();
  const torch::jit::WithInsertPoint here(&node);
  const auto call = [&](const std::string& name, at::ArrayRef<Value*> inputs) {
    return graph.insertNode(graph.create(direct_operator(name), inputs))->output();
  };
  if (node.kind() == c10::aten::view && node.input(1)->type()->kind() == c10::TypeKind::ListType) {
    // A view needs contiguous data, and channels-last data is not.
    return graph.insert(c10::aten::reshape, {node.input(0), node.input(1)});
  }
  if (auto spec = spec_of(node)) {
    spec->relu = absorb_relu(node);
    convolutions.push_back(
        c10::IValue::make_capsule(c10::make_intrusive<DirectConvolution>(std::move(*spec))));
    return call("convolve", {node.input(0), graph.addInput()->setType(c10::CapsuleType::get())});
  }
  if (const auto own = own_term(node)) {
    return call("add_into",
                {node.input(*own), node.input(1 - *own), graph.insertConstant(absorb_relu(node))});
  }
  return halves(node) ? call("halve", {node.input(0), node.input(5)}) : nullptr;
}

}  // namespace

std::vector<c10::IValue> use_direct_operators(torch::jit::Graph& graph) {
  std::vector<c10::IValue> convolutions;
  for (auto node = graph.nodes().begin(); node != graph.nodes().end(); ++node) {
    if (Value* faster = replacement(**node, convolutions)) {
      node->output()->replaceAllUsesWith(faster);
      node.destroyCurrent();
    }
  }
  return convolutions;
}

}  // namespace r2b2
