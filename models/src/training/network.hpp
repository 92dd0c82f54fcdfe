#pragma once

#include <torch/csrc/jit/api/module.h>

#include <string>

#include "r2b2/image.hpp"

namespace r2b2 {

/// A classifier of plain convolutions: a stem of `width` channels, then three stages that each
/// halve the picture and double the channels. `forward` returns logits: with `both_ways`, in eval
/// mode their mean over the image and its mirror image.
torch::jit::Module classifier_network(Shape shape, int classes, int width, bool both_ways);

/// The paper's VAEs: one hidden layer of 512 units, or three convolutions each way. `moments`
/// returns the mean and log-variance, `encode` the mean, and `decode` an image in [0, 1].
torch::jit::Module dense_vae_network(Shape shape, int latent);
torch::jit::Module convolutional_vae_network(Shape shape, int latent, int width);

/// A small U-Net whose `forward` estimates the perturbation in an image.
torch::jit::Module purifier_network(int channels, int width);

}  // namespace r2b2
