#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "models/adapter/tensor_model.hpp"
#include "r2b2/autoencoder.hpp"

// Models that are functions on plain arrays, as another language passes them.
namespace r2b2 {

/// A classifier on arrays. `call` serves as `TensorModel::run`, and `vjp` as
/// `Differentiator::trace`.
struct ArrayModel {
  std::function<std::vector<ReturnedTensor>(Array& images, const std::string& output)> call;
  /// May be unset.
  std::function<TracedPass(Array images, const std::string& output)> vjp;
};

/// Identifies a function by the values that it returns, since it has no file to take a checksum of.
std::string fingerprint(const std::vector<float>& values);

/// Throws InputError unless the array is [N, C, H, W].
std::vector<Image> images_in(const Array& array);

/// Each calls its function on `sample` first, to learn or to check the sizes.
ProbedModel open_callable(const ArrayModel& callable, const Image& sample, ModelOptions options,
                          const ModelHints& hints);
std::function<Image(const Image&)> array_purifier(const ArrayFunction& purifier,
                                                  const Image& sample);
std::shared_ptr<Autoencoder> array_autoencoder(const ArrayFunction& encode,
                                               const ArrayFunction& decode, const Image& sample);

}  // namespace r2b2
