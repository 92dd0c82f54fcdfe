#pragma once

#include <memory>
#include <mutex>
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
  /// Keeps an input's memory for the next, since fresh memory takes longer to get than to fill.
  void recycle(Array used) const;
  [[nodiscard]] Image gradient_of(std::size_t index, const Array& by_input) const;

 private:
  struct Spare {
    std::mutex mutex;
    std::vector<float> values;
  };

  template <class Visit>
  void for_each_value(const Visit& visit) const;

  Shape shape_;
  PixelMap map_;
  ModelOptions::Layout layout_;
  bool reversed_;
  std::shared_ptr<Spare> spare_ = std::make_shared<Spare>();
};

}  // namespace r2b2
