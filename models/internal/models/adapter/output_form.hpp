#pragma once

#include <optional>
#include <string>
#include <vector>

#include "models/adapter/tensor_model.hpp"

namespace r2b2 {

/// One of a model's outputs, by what it holds for each image.
struct OutputForm {
  std::string name;
  ElementType type = ElementType::kFloat;
  /// The number of values for one image. Unset if it is dynamic, and 0 if they don't form one row.
  std::optional<int> length;
  /// The scores come as [classes, images].
  bool classes_first = false;

  static OutputForm declared(const DeclaredTensor& output, std::optional<int> fixed_batch);
  static OutputForm returned(const ReturnedTensor& output, int images);

  [[nodiscard]] bool holds_scores() const;
  [[nodiscard]] bool holds_a_label() const;
};

/// The output of that key or position; else the scores by their name, by the number of classes, or
/// (with a warning) as the one row that is far shorter than the others; else a label. Throws
/// InputError where that leaves several, and ModelError where it leaves none.
OutputForm pick_output(const std::vector<OutputForm>& outputs, const std::string& key,
                       std::optional<int> classes, std::vector<std::string>& warnings);

}  // namespace r2b2
