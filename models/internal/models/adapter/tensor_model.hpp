#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "models/probed_model.hpp"

// What a runtime offers, and the one adapter that makes a classifier of it.
namespace r2b2 {

/// In row-major order.
struct Array {
  std::vector<std::size_t> sizes;
  std::vector<float> values;
};

/// Such as "[1, 10]".
std::string sizes_text(const Array& array);

using ArrayFunction = std::function<Array(Array)>;

enum class ElementType {
  /// Of any width. The runtime converts from and to 32 bits.
  kFloat,
  kUint8,
  kInt8,
  /// Of more than 8 bits.
  kInteger,
  /// An input of encoded pictures. The runtime is given NCHW values from 0 to 255 to encode.
  kPicture,
  /// Such as text, truth values or a map.
  kOther
};

using DeclaredSizes = std::vector<std::int64_t>;

struct DeclaredTensor {
  std::string name;
  ElementType type = ElementType::kFloat;
  /// A dynamic size is below 1. Unset where not even the number of axes is stated.
  std::optional<DeclaredSizes> sizes;
};

struct ReturnedTensor {
  std::string name;
  ElementType type = ElementType::kFloat;
  /// Empty for the type kOther.
  Array array;
};

/// One output of a forward pass, and its backward pass: `pull_back` maps a loss's gradient with
/// respect to that output to the gradient with respect to the input.
struct TracedPass {
  Array scores;
  ArrayFunction pull_back;
};

struct GradientRequest {
  /// The input of the smallest pass.
  Array sample;
  std::string output;
  /// In place of that output, trace the logits before its softmax, sigmoid or argmax.
  bool before_softmax = false;
};

struct Differentiator {
  /// Throws ModelError. Must be safe across threads.
  std::function<TracedPass(Array input)> trace;
  /// See `TensorModel::values_per_pass`.
  int values_per_pass = 0;
  /// How the gradient departs from the true one, if it does.
  std::string remark;
  /// Set by the adapter.
  bool gives_logits = false;
};

struct TensorModel {
  /// For messages.
  std::string name;
  /// The inputs that must be fed. If none is declared, the model takes floats, and the layout is
  /// found by trial.
  std::vector<DeclaredTensor> inputs;
  /// If none is declared, one query finds the outputs.
  std::vector<DeclaredTensor> outputs;
  /// Returns the output of this name, or all for an empty name, or none if the input was rejected.
  /// For an integer type the input holds whole numbers in its range. Throws ModelError. Must be
  /// safe across threads. It may take the input's values; if not, the next pass reuses their
  /// memory.
  std::function<std::vector<ReturnedTensor>(Array& input, const std::string& output)> run;
  /// Unset where the runtime has no gradients. Throws with the reason where this model has none.
  std::function<Differentiator(const GradientRequest&)> differentiate;
  /// May be unset. It is called once, when the form of the input is known.
  std::function<void(const Array& sample, const std::string& output)> accelerate;
  /// The runtime's best batch, in values of input. A pass holds at least one image.
  int values_per_pass = 0;
  /// Batch sizes to try, in case the model has a fixed one that it doesn't declare.
  std::vector<int> likely_batches;
  /// Whether queries are free and have no side effects, so that the declarations can be tested.
  /// Otherwise one query is sent only to learn what is not declared, and the first answer shows the
  /// kind of the scores.
  bool may_probe = false;
  /// The image for the query that finds the outputs. By default a synthetic picture.
  std::optional<Image> sample;
};

/// Finds the layout, the batch axis and the scores. Throws InputError.
ProbedModel open_tensor_model(TensorModel model, const ModelOptions& options,
                              const ModelHints& hints);

}  // namespace r2b2
