#pragma once

#include "models/open_model.hpp"

// Model files that run in the PyTorch that is installed beside the package.
namespace r2b2 {

/// For torch.export's programs and TorchScript. It claims any file, so it comes last.
FileRuntime pytorch_runtime();

/// A model to which `runtime` can give no gradients gets them from the program that `r2b2 export`
/// writes beside it. PyTorch is loaded only then.
FileRuntime with_pytorch_gradients(FileRuntime runtime);

}  // namespace r2b2
