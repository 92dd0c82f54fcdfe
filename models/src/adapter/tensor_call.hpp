#pragma once

#include <memory>

#include "adapter/array_input.hpp"
#include "adapter/input_forms.hpp"
#include "models/adapter/output_form.hpp"

namespace r2b2 {

/// One way to send images to a model, and to find their scores.
struct TensorCall {
  std::shared_ptr<const TensorModel> model;
  ElementType type;
  InputForm form;
  ModelOptions options;
  ArrayInput input;
  OutputForm output;
  /// An answer depends on the rest of its batch.
  bool one_at_a_time = false;

  [[nodiscard]] int batch_for(std::span<const Image> images) const {
    return form.fixed_batch.value_or(images.size());
  }
  /// The images of each pass, for a runtime that is fastest on so many values of input.
  [[nodiscard]] std::vector<std::span<const Image>> passes(std::span<const Image> images,
                                                           int values_per_pass) const;
  /// The input of one pass. A fixed batch is filled up with copies of the first image.
  [[nodiscard]] Array array_for(std::span<const Image> images) const;
  /// The rows of those images among the scores of their pass. Throws ModelError.
  [[nodiscard]] std::vector<float> rows_in(Array scores, std::span<const Image> images,
                                           int length) const;
  /// A row for each image, from one pass. Empty for a rejection.
  [[nodiscard]] std::vector<float> rows(std::span<const Image> images) const;
  /// The same for any number of images.
  [[nodiscard]] std::vector<float> all_rows(std::span<const Image> images) const;
};

/// Swaps the two axes of a matrix with so many rows.
std::vector<float> transposed(const std::vector<float>& values, std::size_t rows);

/// Sets the classifier of `probed`, and its remark on gradients. Where the call leaves the kind of
/// scores open, the first answers decide.
void make_adapted_classifier(TensorCall call, int classes, ProbedModel& probed);

}  // namespace r2b2
