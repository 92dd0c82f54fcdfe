#include "inputs/inputs.hpp"

#include <fmt/format.h>

#include "data/image/crop.hpp"
#include "data/support/files.hpp"
#include "inputs/kits.hpp"
#include "inputs/model_card.hpp"
#include "models/adapter/conventions.hpp"
#include "models/adapter/model_folder.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// A model that takes any size can't say which it was trained at.
bool takes_other_sizes(const ModelSource& source, ModelOptions conventions,
                       const Context& context) {
  conventions.input_shape->height += 32;
  conventions.input_shape->width += 32;
  OpenOptions options;
  options.conventions = std::move(conventions);
  options.runtimes = context.platform.runtimes;
  try {
    return open_model(source, options).classifier != nullptr;
  } catch (const InputError&) {
    return false;
  }
}

/// The shapes that a model file is tried with first.
std::vector<Shape> likely_shapes(std::optional<Shape> shape, const DataFlags& data) {
  if (!shape || data.rescales()) {
    return {};
  }
  if (shape->channels > 3 || data.known() != nullptr) {
    return {*shape};
  }
  return {*shape, {4 - shape->channels, shape->height, shape->width}};  // Gray or RGB.
}

/// Opens the model, or the shipped one where none is named.
ProbedModel open_named_model(Inputs& inputs, OpenOptions options, const Context& context) {
  ModelSource& source = inputs.model;
  if (source.kind() == ModelSource::Kind::kNone && !context.platform.pretrained.empty()) {
    source.location = inputs.shipped_classifier(context).value_or("");
    if (source.location.empty()) {
      throw InputError(
          "which classifier? Give --model. One is shipped only for --dataset mnist, fashion-mnist "
          "and cifar10.");
    }
  }
  if (source.kind() == ModelSource::Kind::kEndpoint && !inputs.remote) {
    throw InputError("only evaluate and serve take a URL as --model");
  }
  options.conventions = inputs.conventions;
  options.remote = inputs.remote.value_or(RemoteOptions{});
  options.runtimes = context.platform.runtimes;
  options.monitor = context.monitor;
  ProbedModel probed = open_model(source, options);
  if (options.hints.shapes.empty() && probed.shape_is_guessed &&
      takes_other_sizes(source, probed.conventions, context)) {
    throw InputError(
        fmt::format("{} takes images of many sizes. Give the one that it was trained on, as in "
                    "--input-shape 3x224x224.",
                    source.name()));
  }
  for (const std::string& warning : probed.warnings) {
    context.warn(warning);
  }
  if (const std::string& key = probed.conventions.output_key;
      inputs.conventions.output_key.empty() && !key.empty()) {
    // An index into a tuple, unlike a name, doesn't say what the output is, so it gets a warning.
    context.monitor.message(
        fmt::format("{} scores are the model's output '{}'; --output-key takes another.",
                    parse_number(key) ? "warning: the" : "The", printable(key)));
  }
  inputs.conventions = probed.conventions;
  if (!probed.checksum.empty()) {
    inputs.checksums["model"] = probed.checksum;
  }
  return probed;
}

/// A model that fails at the pictures' size may work at a usual one. Then the pictures are what
/// has to change, and the error that follows says how.
ProbedModel open_for_own_pictures(Inputs& inputs, OpenOptions options, const Context& context) {
  try {
    return open_named_model(inputs, options, context);
  } catch (const InputError& first) {
    if (options.hints.shapes.empty() || inputs.conventions.input_shape) {
      throw;
    }
    options.hints.shapes.clear();
    try {
      return open_named_model(inputs, options, context);
    } catch (const InputError&) {
      throw InputError(first.what());
    }
  }
}

void open_kit_functions(Inputs& inputs, const Dataset& images) {
  if (!inputs.kit_functions.purifier && !inputs.kit_functions.encode) {
    return;
  }
  const Image sample = images.image(0);
  const DefenderKit kit = inputs.kit_functions.open(sample);
  inputs.own_kit.purifier = kit.purifier;
  inputs.own_kit.autoencoder = kit.autoencoder;
  inputs.own_vae = kit.autoencoder;
  if (kit.purifier) {
    inputs.checksums["purifier"] = fingerprint(kit.purifier(sample).pixels);
  }
  if (kit.autoencoder) {
    inputs.checksums["vae"] =
        fingerprint(kit.autoencoder->decode(kit.autoencoder->encode(sample)).pixels);
  }
}

}  // namespace

void throw_no_libtorch(const fs::path& file) {
  throw InputError(
      fmt::format("this build has no LibTorch to read {}. In Python, load it yourself and pass its "
                  "parts as functions. The command that tools/run.sh builds reads it.",
                  file.string()));
}

DefenderKit KitFunctions::open(const Image& sample) const {
  DefenderKit kit;
  kit.purifier = purifier ? array_purifier(purifier, sample) : nullptr;
  kit.autoencoder = encode ? array_autoencoder(encode, decode, sample) : nullptr;
  return kit;
}

void Inputs::describe(Settings& settings) {
  settings
      .add("model", model.location,
           "An ONNX or TorchScript file, or a model's folder (default: the shipped one)")
      .common();
  data.describe(settings);
  r2b2::describe(settings, conventions);
  settings.add("device", conventions.device, "Where LibTorch computes: cpu, cuda, cuda:1, ...")
      .incidental();
}

void Inputs::describe_classes(Settings& settings) {
  settings
      .add("classes", classes_file,
           "The model's class names in order: a text file, JSON list or config.json")
      .common();
}

void Inputs::describe_labels(Settings& settings) {
  describe_classes(settings);
  settings.add("label-offset", labels.offset, "Added to each label, to give the model's output");
  settings.add_choice("folder-order", labels.folder_order, {"numbers", "text"},
                      "How numbered folders count (default: as the model answers)");
  // Shown only where it is on, so that a run's default folder keeps its name.
  settings
      .add("as-given", as_given, "Go on though the settings seem not to suit the model or the data")
      .show = [this] { return std::vector<std::string>(as_given ? 1 : 0, "true"); };
}

void Inputs::load_classes() {
  if (!classes_file.empty()) {
    labels.classes = read_classes(classes_file);
  }
  if (!labels.classes.empty()) {
    checksums["classes"] = sha256(join(labels.classes, "\n"));
  }
}

void Inputs::describe_defender(Settings& settings) {
  Setting& setting =
      settings.add("defender", defender,
                   "A kit, photos, a shipped kit's data set, or none (default: --dataset's kit)");
  setting.read = [this](const std::vector<std::string>& items, const fs::path& folder) {
    const bool none = fs::path(items.front()).filename() == "none";
    const bool is_name =
        none ||
        (items.front() == kPhotosKit && !fs::is_regular_file(kit_file_in(folder / kPhotosKit))) ||
        (find_known_dataset(items.front()) != nullptr && !fs::exists(folder / items.front()));
    setting_text::parse(none ? "none" : items.front(), defender, {}, is_name ? "" : folder);
  };
  settings.add("match-radius", own_kit.match_radius,
               "Queries whose detail differs by less share a track (default: the defender file's)",
               {0, 2});
}

bool Inputs::has_functions() const {
  return model.callable.call || kit_functions.purifier || kit_functions.encode;
}

std::optional<fs::path> Inputs::shipped(const std::string& kind, const Context& context) const {
  const fs::path& folder = context.platform.pretrained;
  const fs::path file = folder / fmt::format("{}-{}", data.name, kind);
  return !folder.empty() && data.known() != nullptr && fs::exists(file)
             ? std::optional(fs::canonical(file))
             : std::nullopt;
}

std::optional<fs::path> Inputs::shipped_classifier(const Context& context) const {
  return shipped(context.platform.has_libtorch() ? "classifier.pt" : "classifier.onnx", context);
}

std::string Inputs::model_id() const {
  return fmt::format("{} {} {} {} {}", checksums.contains("model") ? checksums.at("model") : "",
                     fmt::join(conventions.mean, ","), fmt::join(conventions.std, ","),
                     conventions.input_range.value_or(1),
                     conventions.channels == ModelOptions::Channels::kBgr);
}

ProbedModel Inputs::load_model(std::optional<Shape> shape, const Context& context) {
  take_model_card(*this, context);
  load_classes();
  const KnownDataset* known = data.known();
  OpenOptions options;
  options.hints.shapes = likely_shapes(shape, data);
  if (!labels.classes.empty() || known != nullptr) {
    options.hints.classes = (labels.classes.empty() ? known->class_names : labels.classes).size();
  }
  return open_named_model(*this, options, context);
}

void Inputs::note_assumptions(std::optional<Shape> frame) {
  if (frame) {
    assumed.push_back(
        fmt::format("Nothing states how a picture is fitted, so any that is not {} x {} is scaled "
                    "and cut to its center, as by --crop 1.",
                    frame->height, frame->width));
  }
  if (model.kind() == ModelSource::Kind::kFile && conventions.mean.empty() &&
      conventions.std.empty() && !conventions.input_range) {
    assumed.push_back(fmt::format(
        "Nothing states how the model's input is scaled, so it gets {} from 0 to 1, with no "
        "--mean or --std. If it was trained with those, write them into {} beside it.",
        conventions.channels == ModelOptions::Channels::kBgr ? "BGR" : "RGB",
        printable(conventions_file(model_file_in(model.location)).filename().string())));
  }
}

std::pair<Dataset, ProbedModel> Inputs::load_data_and_model(const Context& context) {
  take_model_card(*this, context);
  load_classes();
  // A file is probed for its shape. Any other model takes the images as they are, or as was asked.
  const bool is_file =
      model.kind() == ModelSource::Kind::kFile || model.kind() == ModelSource::Kind::kNone;
  if (model.kind() == ModelSource::Kind::kCallable && data.options.crop &&
      !conventions.input_shape) {
    throw InputError(
        "crop needs the size that the model takes. Give it, as in input_shape=(3, 224, 224).");
  }
  const auto at_shape = [&](const Dataset& images, std::optional<Shape> shape) {
    DatasetOptions options = data.options;
    options.shape = shape;
    options.crop =
        data.rescales() || !fits_any_picture || !has_picture_files(images) ? options.crop : 1;
    return fitted(unfitted(images), options);
  };
  const std::optional<Shape> asked = is_file ? std::nullopt : conventions.input_shape;
  Dataset images = !own_data                                   ? data.load(split, asked)
                   : data.rescales() || data.options.bit_depth ? at_shape(*own_data, asked)
                                                               : *own_data;
  for (const std::string& note : images.notes) {
    context.monitor.message(note);
  }
  const std::size_t classes =
      labels.classes.empty() ? images.class_names.size() : labels.classes.size();
  OpenOptions options{
      .hints = {is_file ? likely_shapes(images.shape, data) : std::vector{images.shape},
                static_cast<int>(classes)},
      .sample = [&] { return images.image(0); }};
  ProbedModel probed = is_file && data.known() == nullptr
                           ? open_for_own_pictures(*this, options, context)
                           : open_named_model(*this, options, context);
  const Shape shape = probed.classifier->input_shape();
  const bool assumes_a_frame = fits_any_picture && !data.rescales() && has_picture_files(images);
  if (has_picture_files(images)) {
    note_assumptions(assumes_a_frame ? std::optional(shape) : std::nullopt);
  }
  fits_any_picture = assumes_a_frame;
  if (assumes_a_frame || (shape != images.shape && (!own_data || data.rescales()))) {
    if (is_file && data.known() != nullptr && !data.rescales()) {
      throw InputError(
          fmt::format("{} takes {} images, but those of {} are {}. Pass --resize to convert them.",
                      model.name(), to_string(shape), data.name, to_string(images.shape)));
    }
    images = at_shape(images, shape);
  }
  open_kit_functions(*this, images);
  return {std::move(images), std::move(probed)};
}

std::shared_ptr<const Autoencoder> Inputs::load_vae(std::vector<fs::path>& files,
                                                    const std::string& role, const Dataset& images,
                                                    const Context& context) {
  constexpr int kSamples = 32;
  if (const auto file = shipped("vae.pt", context);
      file && files.empty() && !own_vae && !data.rescales() && context.platform.has_libtorch()) {
    files = {*file};
  }
  if (files.empty()) {
    return own_vae;
  }
  if (!context.platform.load_autoencoder) {
    throw_no_libtorch(files.front());
  }
  std::vector<Image> samples;
  const int count = std::min(kSamples, images.size());
  samples.reserve(count);
  for (int i = 0; i < count; ++i) {
    samples.push_back(images.image(i * (images.size() / count)));
  }
  auto vae = context.platform.load_autoencoder(files, samples, conventions.device, context.monitor);
  checksums[role] =
      sha256(read_file(files.front()) + (files.size() > 1 ? read_file(files.back()) : ""));
  return vae;
}

}  // namespace r2b2
