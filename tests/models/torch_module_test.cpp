#include "r2b2/torch_module.hpp"

#include <ATen/ATen.h>

#include "models/src/torch/script_method.hpp"
#include "r2b2/defender.hpp"
#include "tests/support.hpp"

namespace r2b2 {
namespace {

TEST(WrapModule, DefendsACopyAndLeavesTheCallersModuleInTraining) {
  torch::jit::Module module("Pixels");
  module.register_attribute("training", c10::BoolType::get(), true);
  module.define(
      "def forward(self, x):\n    return torch.dropout(x.flatten(1), 0.9, self.training)\n");
  Defender defender(wrap_module(
      module, {.input_shape = Shape{1, 1, 3}, .outputs = ModelOptions::Outputs::kLogits}));
  EXPECT_NEAR(defender.classify(Image({1, 1, 3}, {0.2F, 1, 0.6F})).margin(1), 0.4, 1e-6);
  EXPECT_TRUE(module.is_training());
}

TEST(DirectOperators, AgreeWithLibTorchOnOddSizesBroadcastsAndNaN) {
  torch::jit::Module module("Residual");
  module.register_attribute("training", c10::BoolType::get(), false);
  module.register_buffer("w", at::linspace(-1, 1, 81).sin().view({3, 3, 3, 3}).flip(1));
  module.define(R"(
def forward(self, x):
    y = torch.relu(torch.conv2d(x, self.w, None, [1, 1], [1, 1]) + x)
    y = y + torch.relu(torch.conv2d(y, self.w, None, [1, 1], [1, 1]))
    z = torch.conv2d(y, self.w, None, [1, 1], [1, 1])
    z += y.mean([2, 3], True)
    shared = torch.conv2d(x, self.w, None, [1, 1], [1, 1])
    return (torch.max_pool2d(y, [2, 2], [2, 2], [0, 0], [1, 1], True), torch.max_pool2d(z, [2, 2]),
            torch.relu(shared + x) - shared, y.view(y.size(0), -1))
)");
  ScriptMethod fast(module, "forward", at::kCPU);
  fast.accelerate(at::rand({2, 3, 8, 8}));
  ASSERT_EQ(fast.form(), "frozen, direct convolutions");
  for (const at::Tensor& input : {at::randn({3, 3, 7, 9}), at::randn({1, 3, 2, 2})}) {
    const auto plain = tensors_in(module.forward({input}));
    const auto found = tensors_in(fast(input));
    for (std::size_t i = 0; i < plain.size(); ++i) {
      ASSERT_EQ(found.at(i).second.sizes(), plain[i].second.sizes());
      EXPECT_TRUE(found[i].second.allclose(plain[i].second, 1e-4, 1e-2)) << i;
    }
  }
  const at::Tensor broken = at::full({1, 3, 4, 4}, std::nan(""));
  EXPECT_TRUE(tensors_in(fast(broken)).front().second.isnan().all().item<bool>());
}

}  // namespace
}  // namespace r2b2
