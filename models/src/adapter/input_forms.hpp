#pragma once

#include <optional>
#include <string>
#include <vector>

#include "models/adapter/tensor_model.hpp"

namespace r2b2 {

/// One way to read a declared input as a batch of images.
struct InputForm {
  Shape shape;
  ModelOptions::Layout layout = ModelOptions::Layout::kNchw;
  bool has_batch_axis = true;
  /// 1 without a batch axis.
  std::optional<int> fixed_batch;
  /// The declaration leaves a part of the shape open.
  bool is_open = false;
};

/// The readings that the options allow, the likeliest first. Throws InputError if there is none.
std::vector<InputForm> input_forms(const DeclaredTensor& input, const ModelOptions& options,
                                   const ModelHints& hints);

/// The options, with the scaling that an input of 8 bits implies. Throws InputError if they give
/// values that the input's type can't hold.
ModelOptions scaled_for(ElementType type, ModelOptions options, int channels);

/// Rounds to the whole numbers of a type of 8 bits.
void round_to_type(ElementType type, std::vector<float>& values);

}  // namespace r2b2
