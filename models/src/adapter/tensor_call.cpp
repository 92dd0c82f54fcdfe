#include "adapter/tensor_call.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace r2b2 {

std::vector<float> transposed(const std::vector<float>& values, std::size_t rows) {
  std::vector<float> swapped(values.size());
  const std::size_t columns = values.size() / rows;
  for (std::size_t i = 0; i < values.size(); ++i) {
    swapped[i % columns * rows + i / columns] = values[i];
  }
  return swapped;
}

std::vector<std::span<const Image>> TensorCall::passes(std::span<const Image> images,
                                                       int values_per_pass) const {
  const std::size_t size =
      one_at_a_time ? 1
                    : form.fixed_batch.value_or(std::max(values_per_pass / form.shape.size(), 1));
  std::vector<std::span<const Image>> parts;
  for (std::size_t start = 0; start < images.size(); start += size) {
    parts.push_back(images.subspan(start, std::min(size, images.size() - start)));
  }
  return parts;
}

Array TensorCall::array_for(std::span<const Image> images) const {
  Array array = input.from(images);
  if (type != ElementType::kFloat) {
    round_to_type(type, array.values);
  }
  array.sizes[0] = batch_for(images);
  array.values.resize(array.sizes[0] * form.shape.size());
  for (std::size_t i = images.size(); i < array.sizes[0]; ++i) {
    std::copy_n(array.values.data(), form.shape.size(), &array.values[i * form.shape.size()]);
  }
  if (!form.has_batch_axis) {
    array.sizes.erase(array.sizes.begin());
  }
  return array;
}

std::vector<float> TensorCall::rows_in(Array scores, std::span<const Image> images,
                                       int length) const {
  const int batch = batch_for(images);
  const OutputForm found = OutputForm::returned({.array = {scores.sizes}}, batch);
  if (found.length != length || (found.classes_first && !output.classes_first)) {
    throw ModelError(
        fmt::format("the model returned scores of shape {} for {}, and not {} for each",
                    sizes_text(scores), counted(batch, "image"), length));
  }
  std::vector<float> rows =
      output.classes_first ? transposed(scores.values, length) : std::move(scores.values);
  rows.resize(images.size() * length);
  return rows;
}

std::vector<float> TensorCall::rows(std::span<const Image> images) const {
  Array array = array_for(images);
  std::vector<ReturnedTensor> returned = model->run(array, output.name);
  input.recycle(std::move(array));
  const auto found = std::ranges::find(returned, output.name, &ReturnedTensor::name);
  if (found == returned.end() && !returned.empty()) {
    throw ModelError(fmt::format("the model didn't return '{}'", printable(output.name)));
  }
  return returned.empty() ? std::vector<float>()
                          : rows_in(std::move(found->array), images, *output.length);
}

std::vector<float> TensorCall::all_rows(std::span<const Image> images) const {
  std::vector<float> all;
  for (const std::span<const Image> part : passes(images, model->values_per_pass)) {
    std::ranges::copy(rows(part), std::back_inserter(all));
  }
  return all;
}

}  // namespace r2b2
