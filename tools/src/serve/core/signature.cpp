#include "serve/core/signature.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/image/pixels.hpp"
#include "models/adapter/scores.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

using Content = ServedOutput::Content;

class OwnInput : public ServedInput {
 public:
  explicit OwnInput(Shape shape) : shape_(shape) {}

  [[nodiscard]] TensorMetadata metadata() const override {
    return {"input", "FP32", {-1, shape_.channels, shape_.height, shape_.width}};
  }

  [[nodiscard]] std::int64_t count_images(const Tensor& input) const override {
    if (input.name != "input") {
      throw InputError("the model takes one input, named 'input'");
    }
    if (input.datatype != "UINT8" && input.datatype != "FP32") {
      throw InputError("the input's datatype must be FP32, from 0 to 1, or UINT8");
    }
    const std::vector<std::int64_t> wanted = metadata().shape;
    if (input.shape.size() != wanted.size() ||
        !std::equal(wanted.begin() + 1, wanted.end(), input.shape.begin() + 1)) {
      throw InputError(fmt::format("the input's shape is [{}], but the model takes [N,{},{},{}]",
                                   fmt::join(input.shape, ","), shape_.channels, shape_.height,
                                   shape_.width));
    }
    return input.shape[0];
  }

  [[nodiscard]] std::vector<Image> images_in(const Tensor& input,
                                             const ReserveBytes& reserve) const override {
    reserve(sizeof(float) * input.shape[0] * shape_.size());
    const float white = input.datatype == "UINT8" ? 255 : 1;
    const std::vector<float> values = input.values();
    std::vector<Image> images;
    for (auto first = values.begin(); first != values.end(); first += shape_.size()) {
      Image& image = images.emplace_back(shape_);
      std::transform(first, first + shape_.size(), image.pixels.begin(),
                     [&](float x) { return x / white; });
      require_unit_range(image, "the input");
    }
    return images;
  }

 private:
  Shape shape_;
};

std::vector<float> scores_of(const Answer& answer, Content content, bool one_for_two) {
  if (content == Content::kProbabilities) {
    const std::vector<float> probabilities = probabilities_of(answer);
    return one_for_two ? std::vector{probabilities[1]} : probabilities;
  }
  if (one_for_two) {
    return {static_cast<float>(answer.margin(1))};
  }
  // A client may apply a sigmoid or a threshold to each logit, so their common offset is restored.
  std::vector<float> logits = answer.log_probabilities;
  for (float& logit : logits) {
    logit += answer.level.value_or(0);
  }
  // Rounding must not tie a class with the label.
  const int label = answer.label();
  logits[label] = std::max(logits[label], std::nextafter(logits[answer.rival(label)], INFINITY));
  return logits;
}

/// Rounds and clamps logits for an integer type, keeping the label's above all others.
void fit_to_whole_numbers(std::vector<float>& logits, int label, const Datatype& type) {
  const double top =
      std::clamp<double>(std::round(logits.at(label)), type.least() + 1, type.greatest());
  for (float& logit : logits) {
    logit = static_cast<float>(std::clamp<double>(std::round(logit), type.least(), top - 1));
  }
  logits[label] = static_cast<float>(top);
}

Answer answer_in(const std::vector<float>& row, Content content, int classes) {
  using enum ModelOptions::Outputs;
  return content == Content::kLabel
             ? answer_for_label(row[0], classes)
             : Answer::from_logits(
                   logits_from(row, content == Content::kProbabilities ? kProbabilities : kLogits));
}

}  // namespace

std::int64_t ServedOutput::values_per_image() const {
  return std::accumulate(example_shape.begin(), example_shape.end(), std::int64_t{1},
                         std::multiplies<>()) /
         example_images;
}

Tensor ServedOutput::tensor_for(const std::vector<Answer>& answers) const {
  Tensor tensor{metadata.name, metadata.datatype, example_shape};
  if (!tensor.shape.empty()) {
    tensor.shape.front() = tensor.shape.front() * std::ssize(answers) / example_images;
  } else if (answers.size() > 1) {
    tensor.shape = {std::ssize(answers)};
  }
  const Datatype& type = Datatype::named(metadata.datatype);
  for (const Answer& answer : answers) {
    std::vector<float> values;
    if (content == Content::kLabel || content == Content::kSuspicion) {
      values = {
          static_cast<float>(content == Content::kLabel ? answer.label() : answer.suspicious)};
    } else {
      values = scores_of(answer, content, values_per_image() == 1);
      if (!type.is_real()) {
        fit_to_whole_numbers(values, answer.label(), type);
      }
    }
    tensor.append<float>(values);
  }
  return tensor;
}

std::vector<Answer> ServedOutput::answers_in(const Tensor& tensor, std::int64_t images,
                                             int classes) const {
  const std::int64_t length = values_per_image();
  const std::vector<float> values =
      tensor.datatype == metadata.datatype ? tensor.values() : std::vector<float>();
  if (std::ssize(values) != images * length) {
    throw ModelError(fmt::format("its output is {} [{}], and not {} {} values for each of {}",
                                 tensor.datatype, fmt::join(tensor.shape, ","), length,
                                 metadata.datatype, images));
  }
  std::vector<Answer> answers;
  for (auto first = values.begin(); first != values.end(); first += length) {
    answers.push_back(answer_in({first, first + length}, content, classes));
  }
  return answers;
}

bool Signature::shows_logits() const {
  return std::any_of(outputs.begin(), outputs.end(), [](const ServedOutput& output) {
    return output.content == Content::kLogits && output.values_per_image() > 1;
  });
}

Signature own_signature(Shape shape, int classes) {
  return {.input = std::make_shared<OwnInput>(shape),
          .outputs = {
              {{"probabilities", "FP32", {-1, classes}}, Content::kProbabilities, {1, classes}}}};
}

ServedOutput suspicion_output() { return {{"suspicious", "BOOL", {-1}}, Content::kSuspicion, {1}}; }

Tensor top_classes(const Tensor& output, std::int64_t images, bool batched, std::int64_t count,
                   const std::vector<std::string>& names) {
  const std::vector<double> values = output.values<double>();
  const std::int64_t length = std::ssize(values) / images;
  count = std::min(count, length);
  Tensor best{output.name, "BYTES", {images, count}};
  if (!batched && images == 1) {
    best.shape = {count};
  }
  std::vector<std::size_t> order(length);
  for (std::int64_t image = 0; image < images; ++image) {
    const double* row = values.data() + image * length;
    const auto rank = [&](std::size_t i) {
      return std::pair(std::isnan(row[i]) ? HUGE_VAL : -row[i], i);
    };
    std::iota(order.begin(), order.end(), 0);
    std::partial_sort(order.begin(), order.begin() + count, order.end(),
                      [&](std::size_t a, std::size_t b) { return rank(a) < rank(b); });
    for (const std::size_t i : std::span(order).first(count)) {
      const bool is_named = std::ssize(names) == length && !names[i].empty();
      best.append_text(fmt::format("{:f}:{}{}", row[i], i, is_named ? ":" + names[i] : ""));
    }
  }
  return best;
}

Image picture_for(Shape shape, std::string_view file, const DatasetOptions& fitting,
                  const ReserveBytes& reserve) {
  // A small file can unpack to gigabytes, so clients get less room than local files do.
  const std::int64_t max_pixels =
      fitting.resize || fitting.crop ? 1 << 24 : std::max(1 << 20, shape.size());
  return decode_upload(file, max_pixels, shape, fitting, reserve);
}

std::vector<float> probabilities_of(const Answer& answer) {
  std::vector<float> probabilities = answer.log_probabilities;
  std::transform(probabilities.begin(), probabilities.end(), probabilities.begin(),
                 [](float x) { return std::exp(x); });
  return probabilities;
}

}  // namespace r2b2
