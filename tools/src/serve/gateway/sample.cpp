#include "serve/gateway/sample.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "data/image/pixels.hpp"
#include "data/support/text.hpp"
#include "models/adapter/scores.hpp"
#include "r2b2/random.hpp"

namespace r2b2 {
namespace {

/// Smooth patches of color, about which few models are sure.
Image made_up_image(Shape shape, int variant) {
  Image patches({shape.channels, std::min(shape.height, 6), std::min(shape.width, 6)});
  Rng rng = Rng(0).split(variant);
  std::generate(patches.pixels.begin(), patches.pixels.end(),
                [&] { return rng.uniform(0.1, 0.9); });
  return from_bytes(shape, to_bytes(resized(patches, shape.height, shape.width)));
}

bool has_axis_for_batch(const Tensor& input, ModelOptions::Layout layout) {
  using enum ModelOptions::Layout;
  const std::size_t axes = layout == kFlat ? 2 : layout == kNhw ? 3 : 4;
  return input.datatype == "BYTES" || input.shape.size() == axes;
}

/// Whether an output, read as that content, says what the classifier did.
bool says_the_same(const ServedOutput& output, const Tensor& tensor, const Answer& expected,
                   int classes) {
  const Datatype& type = Datatype::named(tensor.datatype);
  if (type.kind == Datatype::Kind::kBytes || type.kind == Datatype::Kind::kBool) {
    return false;
  }
  const std::int64_t length = std::ssize(tensor.values()) / output.example_images;
  const bool is_label = output.content == ServedOutput::Content::kLabel;
  const bool one_for_two = length == 1 && classes == 2 && type.is_real();
  if (is_label ? length != 1 || type.is_real() : length != classes && !one_for_two) {
    return false;
  }
  try {
    const Answer found = output.answers_in(tensor, output.example_images, classes).front();
    // Compared as logarithms, which tell logits from probabilities even if the model is very unsure
    // or very sure.
    const auto close = [](float a, float b) {
      return std::abs(std::max(a, -8.0F) - std::max(b, -8.0F)) < 0.01;
    };
    // The defense learns the logits' offset (`level`) only from the output that the classifier
    // reads, so logits with another offset can't be reproduced.
    const bool needs_level = output.content == ServedOutput::Content::kLogits && !one_for_two;
    if (needs_level && std::abs(found.level.value_or(0) - expected.level.value_or(0)) > 0.01) {
      return false;
    }
    return is_label ? found.label() == expected.label()
                    : std::equal(found.log_probabilities.begin(), found.log_probabilities.end(),
                                 expected.log_probabilities.begin(), close);
  } catch (const ModelError&) {
    return false;
  }
}

bool holds_probabilities(const Tensor& tensor, std::int64_t images) {
  const std::vector<float> values =
      tensor.datatype == "BYTES" ? std::vector<float>() : tensor.values();
  const auto length = static_cast<int>(std::ssize(values) / images);
  return length > 0 && kind_of_scores(std::span(values).first(length), length) ==
                           ModelOptions::Outputs::kProbabilities;
}

ServedOutput output_like(const Tensor& tensor, const UpstreamSample& sample,
                         const EndpointFacts& facts, const Answer& answer) {
  using enum ServedOutput::Content;
  ServedOutput output{{tensor.name, tensor.datatype, tensor.shape},
                      kOther,
                      tensor.shape,
                      sample.images_in(sample.input)};
  const auto declared =
      std::find_if(facts.outputs.begin(), facts.outputs.end(),
                   [&](const TensorMetadata& each) { return each.name == tensor.name; });
  if (declared != facts.outputs.end() && !declared->shape.empty()) {
    output.metadata.shape = declared->shape;
  } else if (sample.has_batch_axis && !tensor.shape.empty() &&
             tensor.shape.front() == output.example_images) {
    output.metadata.shape.front() = -1;
  }
  // Near-uniform scores fit both as logits and as probabilities, so the likelier kind is tried
  // first.
  const bool summed = holds_probabilities(tensor, output.example_images);
  for (const ServedOutput::Content content :
       {kLabel, summed ? kProbabilities : kLogits, summed ? kLogits : kProbabilities, kOther}) {
    output.content = content;
    if (content == kOther || says_the_same(output, tensor, answer, sample.classes)) {
      break;
    }
  }
  return output;
}

}  // namespace

std::vector<Answer> UpstreamSample::answers_in(const EndpointAnswer& given,
                                               std::int64_t images) const {
  const ServedOutput& output = outputs.at(scores);
  const auto found =
      std::find_if(given.outputs.begin(), given.outputs.end(),
                   [&](const Tensor& each) { return each.name == output.metadata.name; });
  try {
    if (found == given.outputs.end()) {
      throw ModelError(fmt::format("it has no output '{}'", printable(output.metadata.name)));
    }
    return output.answers_in(*found, images, classes);
  } catch (const ModelError& error) {
    throw EndpointError(EndpointError::Kind::kWrong,
                        fmt::format("the endpoint's answer is wrong: {}", error.what()));
  }
}

bool UpstreamSample::may_be_sigmoids() const {
  const Tensor& tensor = answer.outputs.at(scores);
  const std::vector<float> values = tensor.values();
  return Datatype::named(tensor.datatype).is_real() && outputs[scores].values_per_image() > 1 &&
         std::all_of(values.begin(), values.end(), [](float x) { return x >= 0 && x <= 1; }) &&
         !holds_probabilities(tensor, images_in(input));
}

UpstreamSample take_sample(RemoteModel& model, int variant) {
  UpstreamSample sample{.classes = model.classes()};
  Endpoint& endpoint = model.endpoint();
  std::string scores = model.conventions().output_key;
  model.reroute({[&](EndpointQuery query) {
    scores = query.output.empty() ? scores : query.output;
    sample.input = query.input;
    return sample.answer = endpoint.infer({std::move(query.input)});
  }});
  const Answer answer = model.classify(made_up_image(model.input_shape(), variant));
  if (answer.rejected()) {
    throw ModelError("it rejects a made-up image, by which the gateway checks on it");
  }
  sample.has_batch_axis = has_axis_for_batch(sample.input, model.conventions().layout);
  sample.scores = sample.answer.outputs.size();
  for (const Tensor& tensor : sample.answer.outputs) {
    sample.scores = tensor.name == scores ? sample.outputs.size() : sample.scores;
    sample.outputs.push_back(output_like(tensor, sample, endpoint.facts(), answer));
  }
  if (sample.scores == sample.outputs.size() ||
      sample.outputs[sample.scores].content == ServedOutput::Content::kOther) {
    throw ModelError(fmt::format("its output '{}' holds neither logits, probabilities nor a label",
                                 printable(scores)));
  }
  return sample;
}

}  // namespace r2b2
