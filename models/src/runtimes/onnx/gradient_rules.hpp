#pragma once

#include <functional>
#include <numeric>

#include "runtimes/onnx/graph_writer.hpp"

namespace r2b2 {

inline std::int64_t count_of(std::span<const std::int64_t> sizes) {
  return std::accumulate(sizes.begin(), sizes.end(), std::int64_t{1}, std::multiplies<>());
}

/// One node, as its rule sees it. A slope is the loss's derivative by a value, as floats of the
/// value's shape.
struct BackStep {
  const onnx::Node& node;
  int opset;
  /// The position of the input whose slope is wanted.
  int wanted;
  /// The slope of the first output, and those of all.
  Term dy;
  std::vector<Operand> slopes;

  /// The node's inputs and first output in the forward pass.
  [[nodiscard]] Term x(int position = 0) const {
    return dy.writer->read_floats(node.input(position));
  }
  [[nodiscard]] Term y() const { return dy.writer->read_floats(node.output(0)); }
  [[nodiscard]] const SeenValue& input(int position) const {
    return dy.writer->seen.at(node.input(position));
  }
  [[nodiscard]] const Integers& sizes() const { return input(wanted).sizes; }
  [[nodiscard]] const Integers& output_sizes() const {
    return dy.writer->seen.at(node.output(0)).sizes;
  }
  [[nodiscard]] int rank() const { return static_cast<int>(sizes().size()); }
  /// The attribute "axis", counted from the front.
  [[nodiscard]] int axis(int otherwise) const {
    return static_cast<int>((integer(node, "axis", otherwise) + rank()) % rank());
  }
};

/// The slope of the wanted input. Throws InputError, which names the operator, if there is no rule.
Term slope_by_rule(const BackStep& step);

/// These two find a linear operator's gradient by running the operator, whatever its opset and
/// attributes. `slope_of_moving` is for one that only moves values about, and `slope_of_mixing` for
/// one that mixes them along each axis on its own, as pooling and resizing do.
Term slope_of_moving(const BackStep& step);
Term slope_of_mixing(const BackStep& step);

/// Multiplies a value of these sizes by a matrix [old size, new size] along one axis.
Term along_axis(const Term& value, Integers sizes, int axis, const Array& matrix);

}  // namespace r2b2
