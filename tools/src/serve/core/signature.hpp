#pragma once

#include <memory>

#include "data/image/upload.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/dataset.hpp"
#include "serve/core/messages.hpp"

// The served model's input and outputs, as images and answers.
namespace r2b2 {

class ServedInput {
 public:
  virtual ~ServedInput() = default;

  [[nodiscard]] virtual TensorMetadata metadata() const = 0;
  /// The number of images in a complete tensor. Throws InputError unless the tensor has the input's
  /// name, datatype and shape.
  [[nodiscard]] virtual std::int64_t count_images(const Tensor& input) const = 0;
  /// Decodes a tensor that `count_images` has accepted. It first calls `reserve` with the bytes
  /// that it needs beside the input and the result. Throws InputError for values that are not
  /// pixels.
  [[nodiscard]] virtual std::vector<Image> images_in(const Tensor& input,
                                                     const ReserveBytes& reserve) const = 0;
};

/// An output that the model offers.
struct ServedOutput {
  /// Only the model itself can give kOther.
  enum class Content { kProbabilities, kLogits, kLabel, kSuspicion, kOther };

  TensorMetadata metadata;
  Content content;
  /// Its shape for `example_images` images. The first axis grows with them.
  std::vector<std::int64_t> example_shape;
  std::int64_t example_images = 1;

  /// One score for two classes is that of class 1.
  [[nodiscard]] Tensor tensor_for(const std::vector<Answer>& answers) const;
  /// The inverse of `tensor_for`, from scores or labels. Throws ModelError unless there is an
  /// answer for each image.
  [[nodiscard]] std::vector<Answer> answers_in(const Tensor& tensor, std::int64_t images,
                                               int classes) const;
  [[nodiscard]] std::int64_t values_per_image() const;
};

/// How the model looks to clients.
struct Signature {
  std::string version = "1";
  std::string platform = "r2b2";
  std::shared_ptr<const ServedInput> input;
  ModelConfig::Format format = ModelConfig::Format::kNchw;
  /// As in Triton's configuration, where 0 says that the first axis is not open for a batch. Unset
  /// if only the server limits it.
  std::optional<int> max_batch_size;
  std::vector<ServedOutput> outputs;
  /// Empty, or one for each class.
  std::vector<std::string> class_names;

  [[nodiscard]] bool shows_logits() const;
};

/// `input` as NCHW from 0 to 1, and `probabilities`.
Signature own_signature(Shape shape, int classes);
ServedOutput suspicion_output();

/// Triton's classification extension: each image's `count` highest values, as "value:index[:name]".
/// Without `batched`, the result for a single image has no batch axis.
Tensor top_classes(const Tensor& output, std::int64_t images, bool batched, std::int64_t count,
                   const std::vector<std::string>& names);

/// A client's PNG or JPEG at the model's shape. Throws InputError.
Image picture_for(Shape shape, std::string_view file, const DatasetOptions& fitting,
                  const ReserveBytes& reserve);

std::vector<float> probabilities_of(const Answer& answer);

}  // namespace r2b2
