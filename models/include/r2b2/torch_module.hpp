#pragma once

#include <torch/csrc/jit/api/module.h>

#include "r2b2/torchscript.hpp"

namespace r2b2 {

/// A classifier from a module that the caller already holds. It works on a copy of the module.
std::shared_ptr<Classifier> wrap_module(const torch::jit::Module& module,
                                        const ModelOptions& options = {},
                                        const Monitor& monitor = {});

}  // namespace r2b2
