#pragma once

#include <ATen/core/ivalue.h>

#include <vector>

namespace torch::jit {
struct Graph;
}

namespace r2b2 {

/// Replaces the convolutions of a frozen graph, each with the ReLU after it, by direct calls to
/// oneDNN. LibTorch plans each convolution anew and reorders its data on every call, which for one
/// small image costs more than the arithmetic. Here the plan is kept, and data stays channels-last.
/// Images are convolved one by one, so that an answer doesn't depend on its batch.
///
/// The graph gains one input for each convolution. Returns the values to pass for them.
std::vector<c10::IValue> use_direct_convolutions(torch::jit::Graph& graph);

}  // namespace r2b2
