#include "training/kit/trainable_network.hpp"

#include <fmt/core.h>

#include <cmath>

#include "runtimes/torch/tensors.hpp"

namespace r2b2 {
namespace {

constexpr double kVarianceFloor = 1e-5;

}  // namespace

TrainableNetwork::TrainableNetwork(NetworkWeights plan, Shape shape, double scale,
                                   at::Device device, at::ScalarType precision)
    : plan_(std::move(plan)),
      scale_(scale),
      device_(device),
      precision_(precision),
      holder_("__torch__.r2b2.KitNetwork") {
  const std::vector<Shape> shapes = plan_.shapes(shape);
  int count = 0;
  const auto held = [&](const at::Tensor& start, bool learned) {
    at::Tensor tensor = start.to(device).requires_grad_(learned);
    holder_.register_parameter(fmt::format("w{}", count++), tensor, !learned);
    return tensor;
  };
  for (const GraphNode& layer : plan_.layers) {
    Tensors& tensors = tensors_.emplace_back();
    if (layer.kind != GraphNode::Kind::kConvolution) {
      continue;
    }
    const int inputs = shapes[layer.input].channels;
    const int side = layer.window.size[0];
    const double size = (layer.relu ? 1 : 0.3) / std::sqrt(inputs * side * side);
    tensors.kernel = held(size * at::randn({layer.channels, inputs, side, side}), true);
    tensors.bias = held(at::zeros({layer.channels}), true);
    if (layer.relu) {
      tensors.scale = held(at::ones({layer.channels}), true);
      tensors.mean = held(at::zeros({layer.channels}), false);
      tensors.variance = held(at::ones({layer.channels}), false);
    }
  }
}

at::Tensor TrainableNetwork::convolve(std::size_t index, const at::Tensor& input,
                                      bool learning) const {
  const GraphNode& layer = plan_.layers[index];
  const Tensors& tensors = tensors_[index];
  const auto with = [&](const at::Tensor& kernel, const at::Tensor& bias) {
    return at::conv2d(input, kernel.to(precision_).contiguous(at::MemoryFormat::ChannelsLast),
                      bias.defined() ? bias.to(precision_) : bias, layer.window.stride[0],
                      layer.window.padding[0]);
  };
  if (!learning) {
    const auto [kernel, bias] = folded(index);
    return layer.relu ? with(kernel, bias).relu_() : with(kernel, bias);
  }
  if (!layer.relu) {
    return with(tensors.kernel, tensors.bias);
  }
  return at::batch_norm(with(tensors.kernel, {}), tensors.scale, tensors.bias, tensors.mean,
                        tensors.variance, true, 0.05, kVarianceFloor, true)
      .relu_();
}

std::pair<at::Tensor, at::Tensor> TrainableNetwork::folded(std::size_t index) const {
  const at::NoGradGuard no_gradients;
  const Tensors& tensors = tensors_[index];
  if (!tensors.scale.defined()) {
    return {tensors.kernel.detach(), tensors.bias.detach()};
  }
  const at::Tensor factor = tensors.scale / (tensors.variance + kVarianceFloor).sqrt();
  return {tensors.kernel * factor.view({-1, 1, 1, 1}), tensors.bias - tensors.mean * factor};
}

at::Tensor TrainableNetwork::forward(const at::Tensor& images, bool learning) const {
  std::vector<at::Tensor> values = {
      (plan_.gain * (images - 0.5)).to(precision_).contiguous(at::MemoryFormat::ChannelsLast)};
  for (const GraphNode& layer : plan_.layers) {
    const at::Tensor input = values[layer.input];
    const at::Tensor other = values[layer.other];
    switch (layer.kind) {
      case GraphNode::Kind::kConvolution:
        values.push_back(convolve(values.size() - 1, input, learning));
        break;
      case GraphNode::Kind::kSum:
        values.push_back(input + other);
        break;
      case GraphNode::Kind::kUpsampledSum:
        values.push_back(
            other +
            at::pixel_shuffle(input, 2).slice(2, 0, other.size(2)).slice(3, 0, other.size(3)));
        break;
      default:  // A kit has no further kinds.
        values.push_back(input.mean({2, 3}, true));
        break;
    }
  }
  return scale_ * values.back().to(at::kFloat);
}

NetworkWeights TrainableNetwork::exported() const {
  NetworkWeights network = plan_;
  for (std::size_t i = 0; i < tensors_.size(); ++i) {
    if (tensors_[i].kernel.defined()) {
      const auto [kernel, bias] = folded(i);
      const double scale = i + 1 == tensors_.size() ? scale_ : 1;
      network.layers[i].weights = to_floats(scale * kernel.permute({0, 2, 3, 1}));
      network.layers[i].biases = to_floats(scale * bias);
    }
  }
  return network;
}

std::vector<at::Tensor> TrainableNetwork::normalized_kernels() const {
  std::vector<at::Tensor> kernels;
  for (const Tensors& tensors : tensors_) {
    if (tensors.scale.defined()) {
      kernels.push_back(tensors.kernel);
    }
  }
  return kernels;
}

std::vector<at::Tensor> TrainableNetwork::other_parameters() const {
  std::vector<at::Tensor> parameters;
  for (const Tensors& tensors : tensors_) {
    if (tensors.kernel.defined()) {
      parameters.push_back(tensors.scale.defined() ? tensors.scale : tensors.kernel);
      parameters.push_back(tensors.bias);
    }
  }
  return parameters;
}

at::ScalarType training_precision([[maybe_unused]] at::Device device,
                                  [[maybe_unused]] double epsilon) {
#if defined(__x86_64__)
  constexpr double kFinest = 4.0 / 255;
  if (device.is_cpu() && epsilon >= kFinest && at::hasMKLDNN() &&
      __builtin_cpu_supports("avx512bf16")) {
    return at::kBFloat16;
  }
#endif
  return at::kFloat;
}

}  // namespace r2b2
