#pragma once

#include "training/kit/batches.hpp"
#include "training/kit/trainable_network.hpp"

// What the training of every purifier needs.
namespace r2b2 {

using ImageFunction = std::function<at::Tensor(const at::Tensor&)>;

/// Signed steps with momentum along `gradient`, inside the ball.
at::Tensor attacked(const at::Tensor& clean, const ImageFunction& gradient, double epsilon,
                    int steps);

at::Tensor model_gradient(Classifier& model, const at::Tensor& images, const LossSlope& slope);

/// Trains the size of the purifier's estimate to tell perturbed images from clean ones. Trained on
/// its error alone, the estimate stays near 0 where a perturbation can be detected but not undone.
at::Tensor detection_loss(const at::Tensor& input, const at::Tensor& clean,
                          const at::Tensor& estimate, double epsilon);

}  // namespace r2b2
