#pragma once

#include <ATen/core/ivalue.h>

#include <vector>

namespace torch::jit {
struct Graph;
}

namespace r2b2 {

/// Rewrites a frozen graph for few, small images on a CPU. Each convolution, with the ReLU after
/// it, becomes a `DirectConvolution`. Residual sums and max pools become plain loops over
/// channels-last data.
///
/// The graph gains one input for each convolution. Returns the values to pass for them.
std::vector<c10::IValue> use_direct_operators(torch::jit::Graph& graph);

}  // namespace r2b2
