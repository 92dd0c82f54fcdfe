#pragma once

#include <span>
#include <vector>

#include "models/adapter/conventions.hpp"
#include "models/adapter/tensor_model.hpp"

namespace r2b2 {

/// The sizes of a batch of `count` images in a layout. `kAuto` stands for NCHW.
std::vector<std::size_t> sizes_in(ModelOptions::Layout layout, Shape shape, std::size_t count);

/// Makes a model's input from images, and carries a gradient the other way.
class ArrayInput {
 public:
  ArrayInput(Shape shape, const ModelOptions& options);

  [[nodiscard]] Array from(std::span<const Image> images) const;
  [[nodiscard]] Image gradient_of(std::size_t index, const Array& by_input) const;

 private:
  template <class Visit>
  void for_each_value(const Visit& visit) const;

  Shape shape_;
  PixelMap map_;
  ModelOptions::Layout layout_;
  bool reversed_;
};

}  // namespace r2b2
