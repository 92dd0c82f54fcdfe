#include "inputs/surrogates.hpp"

#include <fmt/core.h>

namespace r2b2 {

void describe_surrogates(Settings& settings, std::vector<std::filesystem::path>& files) {
  Setting& setting =
      settings.add("surrogate", files, "The attacker's own models for the same task").common();
  setting.read = [read = setting.read](const auto& items, const auto& folder) {
    const std::string whole = join(items, ",");  // One file may have a comma in its name.
    std::error_code ignored;
    read(std::filesystem::exists(folder / whole, ignored) ? std::vector{whole} : items, folder);
  };
}

void require_gradients(const ProbedModel& model, const std::string& name, const std::string& use) {
  if (model.classifier->has_gradients()) {
    return;
  }
  const std::string cause = model.gradient_remark();
  throw InputError(fmt::format(
      "{} needs gradients, but {} has none{}. An ONNX file has them, and so has a TorchScript file "
      "that returns logits, or in Python a module, as from_torch makes it. There are no gradients "
      "through an endpoint, a compiled package or a plain function. Without gradients, another "
      "model can attack this "
      "one as --surrogate.",
      use, name, cause.empty() ? "" : ": " + cause));
}

std::vector<std::shared_ptr<Classifier>> open_surrogates(const std::vector<ModelSource>& sources,
                                                         Inputs& inputs, const Dataset& data,
                                                         const Classifier& victim,
                                                         const Context& context) {
  std::vector<std::shared_ptr<Classifier>> surrogates;
  std::vector<std::string> checksums;
  OpenOptions options;
  options.conventions = {.input_shape = data.shape, .device = inputs.conventions.device};
  options.hints = {{data.shape}, victim.classes()};
  options.sample = [&] { return data.image(0); };
  options.runtimes = context.platform.runtimes;
  for (const ModelSource& source : sources) {
    const std::string name = source.location.empty()
                                 ? fmt::format("surrogate {}", surrogates.size() + 1)
                                 : source.name();
    if (source.kind() == ModelSource::Kind::kEndpoint) {
      throw InputError(fmt::format("--surrogate needs gradients, but {} is an endpoint", name));
    }
    const ProbedModel probed = open_model(source, options);
    const Classifier& surrogate = *probed.classifier;
    if (surrogate.input_shape() != data.shape || surrogate.classes() != victim.classes()) {
      throw InputError(
          fmt::format("{} takes {} images to {} classes, but the model takes {} images to {}", name,
                      to_string(surrogate.input_shape()), surrogate.classes(),
                      to_string(data.shape), victim.classes()));
    }
    require_gradients(probed, name, "--surrogate");
    surrogates.push_back(probed.classifier);
    checksums.push_back(probed.checksum.empty() ? "the caller's" : probed.checksum);
  }
  if (!checksums.empty()) {
    inputs.checksums["surrogate"] = join(checksums, ",");
  }
  return surrogates;
}

std::function<Image(const Image&, int label)> margin_gradient_of(
    std::shared_ptr<Classifier> model) {
  return [model = std::move(model)](const Image& image, int label) {
    const auto slope = [label](std::size_t /*index*/, const Answer& answer) {
      std::vector<double> by_class(answer.log_probabilities.size());
      by_class[label] = 1;
      by_class[answer.rival(label)] = -1;
      return by_class;
    };
    return model->gradients({&image, 1}, slope).front().by_pixel;
  };
}

}  // namespace r2b2
