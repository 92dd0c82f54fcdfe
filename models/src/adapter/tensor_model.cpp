#include "models/adapter/tensor_model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "adapter/probing.hpp"
#include "adapter/tensor_call.hpp"
#include "data/image/sizes.hpp"
#include "models/adapter/scores.hpp"

namespace r2b2 {
namespace {

DeclaredTensor image_input(const TensorModel& model) {
  if (model.inputs.size() > 1) {
    throw InputError(fmt::format("it takes {} inputs ({}), but images must be its only one",
                                 model.inputs.size(),
                                 printable(join(names_of(model.inputs), ", "))));
  }
  DeclaredTensor input = model.inputs.empty() ? DeclaredTensor() : model.inputs.front();
  if (input.type == ElementType::kOther || input.type == ElementType::kInteger) {
    throw InputError(
        fmt::format("its input '{}' takes neither floats nor 8-bit pixels", printable(input.name)));
  }
  return input;
}

/// The forms of the model's outputs: as declared if that is complete and the model may not be
/// probed, and else from one forward pass.
std::vector<OutputForm> output_forms(const TensorCall& call) {
  std::vector<OutputForm> forms;
  for (const DeclaredTensor& output : call.model->outputs) {
    forms.push_back(OutputForm::declared(
        output, call.form.has_batch_axis ? call.form.fixed_batch : std::nullopt));
  }
  const auto is_open = [](const OutputForm& form) {
    return !form.length && form.type != ElementType::kOther;
  };
  if (!call.model->may_probe && !forms.empty() &&
      std::none_of(forms.begin(), forms.end(), is_open)) {
    return forms;
  }
  forms.clear();
  const std::vector<Image> images =
      call.model->sample ? std::vector{*call.model->sample} : probe_pictures(call.form.shape, 1);
  Array input = call.array_for(images);
  for (const ReturnedTensor& output : call.model->run(input, "")) {
    forms.push_back(OutputForm::returned(output, call.batch_for(images)));
  }
  return forms;
}

/// Finds the likeliest input form that works. Several are tried only if the model may be probed.
TensorCall find_tensor_call(const std::shared_ptr<const TensorModel>& model,
                            const ModelOptions& given, const ModelHints& hints,
                            std::vector<std::string>& warnings) {
  const DeclaredTensor input = image_input(*model);
  std::vector<InputForm> forms = input_forms(input, given, hints);
  const std::size_t readings = forms.size();
  for (std::size_t i = 0; i < readings * model->likely_batches.size(); ++i) {
    forms.push_back(forms[i % readings]);
    forms.back().fixed_batch = model->likely_batches[i / readings];
  }
  std::string first_failure;
  for (const InputForm& form : std::span(forms).first(model->may_probe ? forms.size() : 1)) {
    ModelOptions options = scaled_for(input.type, given, form.shape.channels);
    options.input_shape = form.shape;
    options.layout = form.layout;
    TensorCall call{model, input.type, form, options, ArrayInput(form.shape, options)};
    try {
      call.output = pick_output(output_forms(call), given.output_key, hints.classes, warnings);
      return call;
    } catch (const ModelError& error) {
      first_failure = first_failure.empty() ? error.what() : first_failure;
    }
  }
  const bool guessed = forms.front().is_open && !given.input_shape && hints.shapes.empty();
  throw InputError(fmt::format(
      "it doesn't work on {} images: {}{}",
      guessed ? "any usual size of" : to_string(forms.front().shape), first_failure,
      forms.front().is_open ? ". If it takes another size, give that as --input-shape." : ""));
}

/// Tests a batch of several images. A batch axis that is declared dynamic may be fixed by a reshape
/// inside the model, and may come last in the output.
void probe_batches(TensorCall& call) {
  const std::vector<Image> images =
      probe_pictures(call.form.shape, call.output.length == 2 ? 3 : 2);
  try {
    Array input = call.array_for(images);
    for (const ReturnedTensor& output : call.model->run(input, call.output.name)) {
      const OutputForm found = OutputForm::returned(output, call.batch_for(images));
      if (found.name == call.output.name && found.length == call.output.length) {
        call.output = found;
        return;
      }
    }
    call.form.fixed_batch = 1;
  } catch (const ModelError&) {
    call.form.fixed_batch = 1;
  }
}

bool starts_alike(const std::vector<float>& row, const std::vector<float>& rows, double tolerance) {
  return std::equal(row.begin(), row.end(), rows.begin(), [&](float a, float b) {
    return a == b || std::abs(a - b) <= tolerance * (1 + std::abs(b));
  });
}

/// Learns whether an image's scores depend on anything but the image. Returns some rows of them.
std::vector<float> probe_behavior(TensorCall& call, ProbedModel& probed) {
  const bool few_suffice = 2 * call.form.shape.size() > kValuesInCache && call.output.length >= 10;
  const std::vector<Image> images = probe_pictures(call.form.shape, few_suffice ? 2 : 8);
  const std::span first = std::span(images).first(1);
  if (!call.form.fixed_batch) {
    probe_batches(call);
  }
  if (call.model->accelerate) {
    call.model->accelerate(call.array_for(first), call.output.name);
  }
  const std::vector<float> alone = call.rows(first);
  std::vector<float> rows = call.all_rows(images);
  if (std::ranges::any_of(rows, [](float each) { return std::isnan(each); })) {
    throw InputError("it returns NaN for ordinary images. Its weights may be damaged");
  }
  probed.deterministic =
      starts_alike(alone, rows, 0) || starts_alike(alone, call.rows(first), 1e-6);
  if (!probed.deterministic) {
    probed.warnings.emplace_back(
        "the model is not deterministic: it answers the same image differently, even in eval mode. "
        "If that isn't meant, export it after model.eval().");
  } else if (!starts_alike(alone, rows, 1e-3)) {
    call.one_at_a_time = true;
    probed.warnings.emplace_back(
        "the model's answer for an image depends on the rest of its batch, so each is sent alone. "
        "Dynamic quantization does that, and so does tracing before model.eval().");
  }
  return rows;
}

/// The kind that was given, if the rows allow it, or else the one that they show.
ModelOptions::Outputs checked_kind(const std::vector<float>& rows, int length,
                                   ModelOptions::Outputs given, ProbedModel& probed) {
  using enum ModelOptions::Outputs;
  const std::optional<ModelOptions::Outputs> found = kind_of_scores(rows, length);
  if (given == kAuto && !found) {
    throw InputError(kUnclearScores);
  }
  if (given == kProbabilities && std::ranges::min(rows) < 0) {
    throw InputError("outputs is set to probabilities, but it returns negative scores");
  }
  if (given != kAuto && given != found && found == kProbabilities && length > 1) {
    probed.warnings.emplace_back(
        "the model's scores sum to 1 like probabilities, but --outputs says otherwise");
  }
  return given == kAuto ? *found : given;
}

int classes_of(const TensorCall& call, const ModelHints& hints) {
  if (call.output.holds_a_label()) {
    if (hints.classes.value_or(0) < 2) {
      throw InputError("it returns only a label. Give --classes, to say how many there are");
    }
    return *hints.classes;
  }
  if (call.output.length == 1 && hints.classes > 2 && !call.model->may_probe) {
    throw InputError(fmt::format(
        "it returns one number for an image, but must return [1, classes] for {} classes",
        *hints.classes));
  }
  if (call.output.length == 1 && call.options.outputs == ModelOptions::Outputs::kAuto) {
    throw InputError(
        "it returns one score for two classes. Say what that is, with --outputs logits or "
        "--outputs probabilities");
  }
  return std::max(*call.output.length, 2);
}

ProbedModel adapted(const std::shared_ptr<const TensorModel>& model, const ModelOptions& options,
                    const ModelHints& hints) {
  ProbedModel probed;
  TensorCall call = find_tensor_call(model, options, hints, probed.warnings);
  if (model->may_probe) {
    const std::vector<float> rows = probe_behavior(call, probed);
    if (call.output.type == ElementType::kFloat) {
      call.options.outputs = checked_kind(rows, *call.output.length, options.outputs, probed);
    }
  }
  if (call.output.holds_scores() && call.output.type != ElementType::kFloat &&
      options.outputs == ModelOptions::Outputs::kAuto) {
    call.options.outputs = ModelOptions::Outputs::kLogits;
    probed.warnings.emplace_back(
        "the model's scores are 8-bit numbers of unknown scale, and are taken for logits: labels "
        "are right, but probabilities are not");
  }
  if (call.options.channels == ModelOptions::Channels::kAuto) {
    call.options.channels = ModelOptions::Channels::kRgb;
  }
  if (model->outputs.size() != 1) {
    call.options.output_key = call.output.name;
  }
  probed.conventions = call.options;
  probed.shape_is_guessed = call.form.is_open && !options.input_shape;
  probed.fixed_batch = call.one_at_a_time ? 1 : call.form.fixed_batch;
  probed.takes_eight_bits = call.type != ElementType::kFloat;
  probed.labels_only = call.output.holds_a_label();
  const int classes = classes_of(call, hints);
  make_adapted_classifier(std::move(call), classes, probed);
  return probed;
}

}  // namespace

std::string sizes_text(const Array& array) {
  return fmt::format("[{}]", fmt::join(array.sizes, ", "));
}

ProbedModel open_tensor_model(TensorModel model, const ModelOptions& options,
                              const ModelHints& hints) {
  const auto shared = std::make_shared<const TensorModel>(std::move(model));
  const auto refusal = [&](const std::exception& error) {
    return InputError(fmt::format("cannot use {} as a classifier: {}", shared->name, error.what()));
  };
  try {
    return adapted(shared, validated(options), hints);
  } catch (const InputError& error) {
    throw refusal(error);
  } catch (const ModelError& error) {
    throw refusal(error);
  }
}

}  // namespace r2b2
