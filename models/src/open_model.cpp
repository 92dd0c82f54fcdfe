#include "models/open_model.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/files.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/model_folder.hpp"

namespace r2b2 {
namespace {

/// Throws InputError if the options scale or reorder the pixels, which a Classifier has no use for.
ModelOptions conventions_of(const Classifier& model, ModelOptions options) {
  const std::vector<std::pair<const char*, bool>> given = {
      {"mean", !options.mean.empty()},
      {"std", !options.std.empty()},
      {"input-range", options.input_range.has_value()},
      {"layout", options.layout != ModelOptions::Layout::kAuto},
      {"channels", options.channels != ModelOptions::Channels::kAuto},
      {"output-key", !options.output_key.empty()}};
  for (const auto& [flag, is_given] : given) {
    if (is_given) {
      throw InputError(fmt::format(
          "--{} is for a model file. A classifier is sent NCHW pixels in [0, 1].", flag));
    }
  }
  options.input_shape = model.input_shape();
  options.layout = ModelOptions::Layout::kNchw;
  options.channels = ModelOptions::Channels::kRgb;
  return options;
}

ProbedModel open_model_file(const std::filesystem::path& location, const OpenOptions& options) {
  if (std::error_code ignored; location.string().find("/v2/models/") != std::string::npos &&
                               !std::filesystem::exists(location, ignored)) {
    throw InputError(fmt::format(
        "the model {} does not exist. An endpoint's URL begins with http:// or https://.",
        location.string()));
  }
  const std::filesystem::path file = model_file_in(location);
  ModelOptions conventions = with_stored_conventions(options.conventions, file, "");
  fill_conventions(conventions, stated_card(location, conventions, options.runtimes).conventions);
  for (const FileRuntime& runtime : options.runtimes) {
    if (runtime.claims(file)) {
      ProbedModel model = runtime.open(file, conventions, options.hints);
      model.checksum = model.checksum.empty() ? sha256_of_file(file) : model.checksum;
      return model;
    }
  }
  require_file(file, "model");
  throw InputError(fmt::format(
      "this build has no runtime for {}. 'r2b2 export', of the Python package, makes an ONNX file "
      "from PyTorch's.",
      file.string()));
}

}  // namespace

ModelSource::Kind ModelSource::kind() const {
  if (classifier) {
    return Kind::kClassifier;
  }
  if (callable.call) {
    return Kind::kCallable;
  }
  if (location.empty()) {
    return Kind::kNone;
  }
  return is_url(location.string()) ? Kind::kEndpoint : Kind::kFile;
}

std::string ModelSource::name() const { return location.empty() ? "the model" : location.string(); }

ModelCard stated_card(const std::filesystem::path& location, const ModelOptions& given,
                      const std::vector<FileRuntime>& runtimes) {
  const std::filesystem::path file = model_file_in(location);
  const auto runtime =
      std::ranges::find_if(runtimes, [&](const FileRuntime& each) { return each.claims(file); });
  ModelCard inner = runtime != runtimes.end() && runtime->card ? runtime->card(file) : ModelCard();
  ModelCard card =
      read_model_card(location, given.input_shape ? given.input_shape->height : inner.fixed_side);
  if (!card.conventions.mean.empty() || !card.conventions.std.empty()) {
    inner.conventions.input_range.reset();  // The folder's mean and std are for its own range.
  }
  const bool takes_conventions = !fill_conventions(card.conventions, inner.conventions).empty();
  const bool takes_classes = card.classes.empty() && !inner.classes.empty();
  if (takes_classes) {
    card.classes = inner.classes;
    card.classes_source = inner.classes_source;
  }
  if (takes_conventions || takes_classes) {
    card.files.push_back(file.filename().string());
  }
  card.warnings.insert(card.warnings.end(), inner.warnings.begin(), inner.warnings.end());
  return card;
}

ProbedModel open_model(const ModelSource& source, const OpenOptions& options) {
  switch (source.kind()) {
    case ModelSource::Kind::kFile:
      return open_model_file(source.location, options);
    case ModelSource::Kind::kEndpoint:
      return connect_to_model(source.location.string(), options.conventions, options.hints,
                              options.remote, options.monitor);
    case ModelSource::Kind::kCallable:
      return open_callable(source.callable, options.sample(), options.conventions, options.hints);
    case ModelSource::Kind::kClassifier:
      return {source.classifier, conventions_of(*source.classifier, options.conventions)};
    case ModelSource::Kind::kNone:
      break;
  }
  throw InputError("which classifier? Give a model.");
}

}  // namespace r2b2
