#pragma once

#include <ATen/core/Tensor.h>

namespace r2b2 {

/// One step of Muon (Jordan et al., 2024) on a convolution's kernel: momentum, with all its
/// singular values brought near 1. With `fixed_norm`, for a kernel that a batch norm follows,
/// `rate` is the size of the step relative to the kernel.
void muon_step(const at::Tensor& kernel, const at::Tensor& momentum, double rate, bool fixed_norm);

}  // namespace r2b2
