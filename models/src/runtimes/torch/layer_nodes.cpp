#include "runtimes/torch/layer_nodes.hpp"

#include <ATen/ATen.h>
#include <torch/csrc/jit/ir/constants.h>
#include <torch/csrc/jit/ir/ir.h>

#include "runtimes/torch/tensors.hpp"

namespace r2b2 {
namespace {

using Arguments = std::vector<c10::IValue>;
using Kind = GraphNode::Kind;
using Sizes = std::vector<std::int64_t>;

std::optional<SlidingWindow> window_of(at::IntArrayRef size, at::IntArrayRef stride,
                                       const c10::IValue& padding, const c10::IValue& dilation) {
  if (size.size() != 2 || stride.size() != 2 || !padding.isIntList() ||
      padding.toIntList().size() != 2 || dilation.toIntVector() != Sizes{1, 1}) {
    return std::nullopt;
  }
  const auto pair = [](at::IntArrayRef two) {
    return std::array{static_cast<int>(two[0]), static_cast<int>(two[1])};
  };
  return SlidingWindow{pair(size), pair(stride), pair(padding.toIntVector())};
}

at::Tensor bias_of(const Arguments& given) {
  const std::int64_t count = given[1].toTensor().size(0);
  return given[2].isNone() ? at::zeros({count}) : given[2].toTensor().expand({count});
}

/// A traced convolution has two more arguments before its groups.
std::optional<ScriptStep> convolution_step(const Arguments& given, bool traced) {
  const at::Tensor& weight = given[1].toTensor();
  const auto window =
      window_of(weight.sizes().slice(2), given[3].toIntVector(), given[4], given[5]);
  const bool transposed = traced && given[6].toBool();
  if (!window || transposed || given[traced ? 8 : 6].toInt() != 1 ||
      weight.scalar_type() != at::kFloat) {
    return std::nullopt;
  }
  return ScriptStep{{.window = *window}, {}, weight, bias_of(given)};
}

/// A linear layer as a 1 x 1 convolution. A large one is left to BLAS, which reads its weights once
/// for a whole batch.
std::optional<ScriptStep> linear_step(const Arguments& given) {
  const at::Tensor& weight = given[1].toTensor();
  if (weight.dim() != 2 || weight.numel() > 1 << 16 || weight.scalar_type() != at::kFloat) {
    return std::nullopt;
  }
  return ScriptStep{.weight = weight, .bias = bias_of(given)};
}

std::optional<ScriptStep> max_pool_step(const Arguments& given) {
  const Sizes size = given[1].toIntVector();
  const Sizes stride = given[2].toIntVector();
  const auto window = window_of(size, stride.empty() ? size : stride, given[3], given[4]);
  return window ? std::optional(ScriptStep{{.kind = Kind::kMaxPool, .window = *window}})
                : std::nullopt;
}

/// Whether it only moves values, each within its own image.
bool rearranges(std::string_view name, const Arguments& given) {
  const auto is_zero = [](const c10::IValue& value) {
    return value.isNone() || value.toScalar().toDouble() == 0;
  };
  if (name == "aten::slice" && given.size() == 5) {
    const bool whole = is_zero(given[2]) && given[4].toInt() == 1 &&
                       (given[3].isNone() || given[3].toInt() >= std::numeric_limits<int>::max());
    return whole || given[1].toInt() > 0 || given[1].toInt() == -1;
  }
  if (name == "aten::flip") {
    const Sizes axes = given[1].toIntVector();
    return std::all_of(axes.begin(), axes.end(), [](auto axis) { return axis > 0 || axis == -1; });
  }
  if (name == "aten::pad" || name == "aten::constant_pad_nd") {
    return given[1].toIntList().size() <= 6 && is_zero(given.back());
  }
  return name == "aten::pixel_shuffle" || (name == "aten::flatten" && given[1] == c10::IValue(1));
}

bool averages_pixels(std::string_view name, const Arguments& given) {
  if (given.size() < 2 || !given[1].isIntList()) {
    return false;
  }
  const Sizes list = given[1].toIntVector();
  return name == "aten::mean"
             ? list == Sizes{2, 3} || list == Sizes{-1, -2} || list == Sizes{-2, -1}
             : name == "aten::adaptive_avg_pool2d" && list == Sizes{1, 1};
}

std::optional<ScriptStep> step_by_name(std::string_view name, const Arguments& given) {
  if (name == "aten::conv2d" || name == "aten::_convolution") {
    return convolution_step(given, name == "aten::_convolution");
  }
  if (name == "aten::max_pool2d") {
    return max_pool_step(given);
  }
  if (name == "aten::linear") {
    return linear_step(given);
  }
  if (name == "aten::add" || name == "aten::sub" || name == "aten::mul" ||
      (name == "aten::div" && given.size() == 2)) {
    return ScriptStep{{Kind::kAffine}};
  }
  if (averages_pixels(name, given)) {
    return ScriptStep{{Kind::kMean}};
  }
  return rearranges(name, given) ? std::optional(ScriptStep{{Kind::kRearranging}}) : std::nullopt;
}

at::Tensor channels_last(const at::Tensor& batch) { return batch.movedim(1, -1); }

/// Where `step.plain` takes each output value from, found by running it on an image whose values
/// are their own positions.
std::vector<int> sources_of(const ScriptStep& step, at::IntArrayRef sizes) {
  const at::Tensor numbers = at::empty(sizes, at::kDouble);
  channels_last(numbers).copy_(at::arange(1, numbers.numel() + 1).view_as(channels_last(numbers)));
  const at::Tensor moved = channels_last(step.plain({numbers})).to(at::kInt).contiguous();
  return {moved.data_ptr<int>(), moved.data_ptr<int>() + moved.numel()};
}

}  // namespace

std::optional<GraphNode> ScriptStep::node_for(at::IntArrayRef input, Shape output) const {
  GraphNode whole = node;
  if (node.kind == Kind::kConvolution) {
    whole.channels = output.channels;
    whole.weights = to_floats(channels_last(weight));
    whole.biases = to_floats(bias);
    return weight.dim() == std::ssize(input) ? std::optional(std::move(whole)) : std::nullopt;
  }
  if (node.kind == Kind::kAffine) {
    // Scales and offsets are found from what `plain` makes of zeros and of ones.
    const at::Tensor offsets = channels_last(plain({at::zeros(input, at::kDouble)}));
    const at::Tensor scales = channels_last(plain({at::ones(input, at::kDouble)})) - offsets;
    whole.weights = to_floats(scales);
    whole.biases = to_floats(offsets);
    return scales.isfinite().all().item<bool>() ? std::optional(std::move(whole)) : std::nullopt;
  }
  if (node.kind == Kind::kRearranging || node.kind == Kind::kMaxPool) {
    whole.shape = output;
    whole.sources = node.kind == Kind::kMaxPool ? whole.sources : sources_of(*this, input);
  }
  return whole;
}

std::optional<ScriptStep> step_for(const torch::jit::Node& node) {
  const auto is_image = [&](std::size_t position) {
    return position < node.inputs().size() && !torch::jit::toIValue(node.input(position)) &&
           node.input(position)->type()->kind() == c10::TypeKind::TensorType;
  };
  if (!node.kind().is_aten() || !is_image(0)) {
    return std::nullopt;
  }
  const bool sum = node.kind() == c10::aten::add && is_image(1);
  Arguments given(sum ? 2 : 1);
  for (const torch::jit::Value* input : node.inputs().slice(given.size())) {
    const auto constant = torch::jit::toIValue(input);
    if (!constant) {
      return std::nullopt;
    }
    given.push_back(*constant);
  }
  std::optional<ScriptStep> step;
  if (!sum) {
    step = step_by_name(node.kind().toQualString(), given);
  } else if (given.back() == c10::IValue(1)) {
    step = ScriptStep{GraphNode{Kind::kSum}};
  }
  if (step) {
    step->plain = [given, operation = node.getOperation()](std::vector<at::Tensor> images) {
      Arguments stack = given;
      std::move(images.begin(), images.end(), stack.begin());
      torch::jit::Operation{operation}(stack);
      return stack.front().toTensor();
    };
  }
  return step;
}

}  // namespace r2b2
