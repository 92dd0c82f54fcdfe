#include "training/kit/examples.hpp"

#include "runtimes/torch/tensors.hpp"

namespace r2b2 {

at::Tensor attacked(const at::Tensor& clean, const ImageFunction& gradient, double epsilon,
                    int steps) {
  const at::Tensor low = (clean - epsilon).clamp_min(0);
  const at::Tensor high = (clean + epsilon).clamp_max(1);
  at::Tensor images =
      (clean + at::empty_like(clean).uniform_(-0.3, 0.3) * epsilon).clamp(low, high);
  at::Tensor momentum = at::zeros_like(clean);
  for (int i = 0; i < steps; ++i) {
    const at::Tensor found = gradient(images);
    momentum += found / (found.abs().mean({1, 2, 3}, true) + 1e-30);
    images = (images + std::min(2.5 / steps, 1.3) * epsilon * momentum.sign()).clamp(low, high);
  }
  return images;
}

at::Tensor model_gradient(Classifier& model, const at::Tensor& images, const LossSlope& slope) {
  std::vector<Image> gradients;
  for (Gradient& gradient : model.gradients(images_of(images), slope)) {
    gradients.push_back(std::move(gradient.by_pixel));
  }
  return to_tensor(gradients).to(images.device()).nan_to_num(0, 0, 0);
}

at::Tensor detection_loss(const at::Tensor& input, const at::Tensor& clean,
                          const at::Tensor& estimate, double epsilon) {
  /// The RMS of the estimate, in units of epsilon, that separates clean images from perturbed ones.
  constexpr double kThreshold = 0.12;
  const at::Tensor perturbed = (input != clean).flatten(1).any(1).to(at::kFloat);
  const at::Tensor square = (estimate / (kThreshold * epsilon)).square().mean({1, 2, 3});
  return at::binary_cross_entropy_with_logits(1.5 * (square + 1e-3).log(), perturbed);
}

}  // namespace r2b2
