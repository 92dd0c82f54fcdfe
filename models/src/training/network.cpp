#include "training/network.hpp"

#include <ATen/ATen.h>
#include <fmt/core.h>

#include <cmath>

namespace r2b2 {
namespace {

/// Writes a TorchScript module: each layer registers its weights, and returns the expression that
/// applies it to the expression `x`. Weights pass through `.float()`, so that a file may store them
/// at half precision.
class ScriptNetwork {
 public:
  explicit ScriptNetwork(const std::string& name) : module_("__torch__.r2b2." + name) {
    module_.register_attribute("training", c10::BoolType::get(), true);
  }

  std::string conv(const std::string& x, int in, int out, int side = 3, int stride = 1) {
    const std::string kernel = weight({out, in, side, side}, in * side * side);
    return fmt::format("torch.conv2d({}, {}, {}, [{s}, {s}], [{p}, {p}])", x, kernel,
                       parameter(at::zeros({out})), fmt::arg("s", stride),
                       fmt::arg("p", (side - 1) / 2));
  }

  /// Doubles height and width.
  std::string deconv(const std::string& x, int in, int out) {
    const std::string kernel = weight({in, out, 4, 4}, in * 4);
    return fmt::format("torch.conv_transpose2d({}, {}, {}, [2, 2], [1, 1])", x, kernel,
                       parameter(at::zeros({out})));
  }

  std::string linear(const std::string& x, int in, int out) {
    const std::string matrix = weight({out, in}, in);
    return fmt::format("torch.linear({}, {}, {})", x, matrix, parameter(at::zeros({out})));
  }

  std::string batch_norm(const std::string& x, int channels) {
    const std::string name = next_name();
    module_.register_buffer(name + "_mean", at::zeros({channels}));
    module_.register_buffer(name + "_variance", at::ones({channels}));
    const std::string scale = parameter(at::ones({channels}));
    return fmt::format(
        "torch.batch_norm({}, {}, {}, self.{n}_mean, self.{n}_variance, self.training, 0.1, 1e-5, "
        "True)",
        x, scale, parameter(at::zeros({channels})), fmt::arg("n", name));
  }

  void method(const std::string& name) { source_ += fmt::format("def {}(self, x):\n", name); }
  void line(const std::string& statement) { source_ += "    " + statement + "\n"; }
  void relu(const std::string& expression) { line("x = torch.relu(" + expression + ")"); }

  torch::jit::Module finish() {
    module_.define(source_);
    return module_;
  }

 private:
  std::string next_name() { return fmt::format("w{}", names_++); }

  std::string weight(at::IntArrayRef sizes, int fan_in) {
    return parameter(at::randn(sizes) / std::sqrt(fan_in));
  }

  std::string parameter(const at::Tensor& value) {
    const std::string name = next_name();
    module_.register_parameter(name, value.requires_grad_(true), false);
    return fmt::format("self.{}.float()", name);
  }

  torch::jit::Module module_;
  std::string source_;
  int names_ = 0;
};

torch::jit::Module finish_vae(ScriptNetwork& net) {
  net.method("encode");
  net.line("return self.moments(x)[0]");
  net.method("forward");
  net.line("return self.decode(self.encode(x))");
  return net.finish();
}

void return_moments(ScriptNetwork& net, int hidden, int latent) {
  net.line("mean = " + net.linear("x", hidden, latent));
  net.line("return mean, " + net.linear("x", hidden, latent));
}

}  // namespace

torch::jit::Module classifier_network(Shape shape, int classes, int width, bool both_ways) {
  ScriptNetwork net("Classifier");
  const auto block = [&](int in, int out) {
    net.relu(net.batch_norm(net.conv("x", in, out), out));
  };
  net.method(both_ways ? "logits" : "forward");
  net.line("x = x * 2.0 - 1.0");
  block(shape.channels, width);
  for (int stage = 0; stage < 3; ++stage) {
    net.line("x = torch.max_pool2d(x, [2, 2], [2, 2], [0, 0], [1, 1], True)");
    block(width, 2 * width);
    width *= 2;
    block(width, width);
  }
  net.line("return " + net.linear("torch.mean(x, [2, 3])", width, classes));
  if (both_ways) {
    net.method("forward");
    net.line("if self.training:");
    net.line("    return self.logits(x)");
    net.line("return (self.logits(x) + self.logits(x.flip([3]))) * 0.5");
  }
  return net.finish();
}

torch::jit::Module dense_vae_network(Shape shape, int latent) {
  constexpr int kHidden = 512;
  ScriptNetwork net("DenseVae");
  net.method("moments");
  net.relu(net.linear("torch.flatten(x, 1)", shape.size(), kHidden));
  return_moments(net, kHidden, latent);
  net.method("decode");
  net.relu(net.linear("x", latent, kHidden));
  net.line("x = " + net.linear("x", kHidden, shape.size()));
  net.line(fmt::format("return torch.sigmoid(x).reshape([-1, {}, {}, {}])", shape.channels,
                       shape.height, shape.width));
  return finish_vae(net);
}

torch::jit::Module convolutional_vae_network(Shape shape, int latent, int width) {
  // The network works at 32x32. Other sizes are resampled on the way in and out.
  const bool resamples = shape.height != 32 || shape.width != 32;
  const int flat = 4 * width * 4 * 4;
  const int hidden = 8 * width;
  ScriptNetwork net("ConvolutionalVae");
  net.method("moments");
  if (resamples) {
    net.line(shape.height < 32 ? "x = torch.upsample_bilinear2d(x, [32, 32], False)"
                               : "x = torch.adaptive_avg_pool2d(x, [32, 32])");
  }
  net.relu(net.conv("x * 2.0 - 1.0", shape.channels, width, 4, 2));
  net.relu(net.conv("x", width, 2 * width, 4, 2));
  net.relu(net.conv("x", 2 * width, 4 * width, 4, 2));
  net.relu(net.linear("torch.flatten(x, 1)", flat, hidden));
  return_moments(net, hidden, latent);
  net.method("decode");
  net.relu(net.linear("x", latent, hidden));
  net.relu(net.linear("x", hidden, flat));
  net.line(fmt::format("x = x.reshape([-1, {}, 4, 4])", 4 * width));
  net.relu(net.deconv("x", 4 * width, 2 * width));
  net.relu(net.deconv("x", 2 * width, width));
  net.line("x = " + net.deconv("x", width, shape.channels));
  if (resamples) {
    net.line(fmt::format("x = torch.upsample_bilinear2d(x, [{}, {}], False)", shape.height,
                         shape.width));
  }
  net.line("return torch.sigmoid(x)");
  return finish_vae(net);
}

torch::jit::Module purifier_network(int channels, int width) {
  ScriptNetwork net("Purifier");
  net.method("forward");
  net.line("rows, columns = x.size(2), x.size(3)");
  net.line("if rows % 4 != 0 or columns % 4 != 0:");
  net.line("    x = torch.replication_pad2d(x, [0, -columns % 4, 0, -rows % 4])");
  const int thin = std::max(width / 2, 1);
  const auto residual = [&](int size) {
    net.line("x = x + torch.relu(" + net.conv("x", size, size) + ")");
  };
  net.line("full = torch.relu(" + net.conv("x * 8.0 - 4.0", channels, thin) + ")");
  net.relu(net.conv("full", thin, width, 3, 2));
  residual(width);
  net.line("half = x");
  net.relu(net.conv("x", width, 2 * width, 3, 2));
  residual(2 * width);
  residual(2 * width);
  net.line("x = half + torch.pixel_shuffle(" + net.conv("x", 2 * width, 4 * width, 1) + ", 2)");
  residual(width);
  net.line("x = full + torch.pixel_shuffle(" + net.conv("x", width, 4 * thin, 1) + ", 2)");
  net.relu(net.conv("x", thin, thin));
  net.line("x = " + net.conv("x", thin, channels));
  net.line("return x[:, :, :rows, :columns] * 0.02");
  return net.finish();
}

}  // namespace r2b2
