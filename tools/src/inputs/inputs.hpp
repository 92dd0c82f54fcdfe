#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>

#include "data/datasets/data_flags.hpp"
#include "inputs/context.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/labels.hpp"

namespace r2b2 {

/// The parts of a defender's kit, as functions of another language. Each may be left empty.
struct KitFunctions {
  ArrayFunction purifier;
  ArrayFunction encode;
  ArrayFunction decode;

  /// Tries each on `sample`.
  [[nodiscard]] DefenderKit open(const Image& sample) const;
};

/// A model, its data and a defender's kit, as a request names or holds them. Each load fills in the
/// defaults that it took, so that the settings can be saved, and notes a checksum.
struct Inputs {
  DataFlags data;
  /// In place of `data`.
  std::optional<Dataset> own_data;
  ModelSource model;
  ModelOptions conventions;
  /// Set where the model may be an endpoint.
  std::optional<RemoteOptions> remote;
  /// A defender file, or "none".
  std::filesystem::path defender;
  /// In place of the shipped defender file and VAE.
  DefenderKit own_kit;
  std::shared_ptr<const Autoencoder> own_vae;
  KitFunctions kit_functions;
  std::map<std::string, std::string> checksums;
  LabelOptions labels;
  /// Read into `labels`.
  std::filesystem::path classes_file;
  /// A diagnosis of low clean accuracy only warns.
  bool as_given = false;
  /// Which images of a published data set are taken.
  Split split = Split::kTest;
  /// Where nothing says how, pictures of another size are scaled and cut, and not refused.
  bool fits_any_picture = false;
  /// A sentence for each setting that was not given anywhere, and that loading had to assume.
  std::vector<std::string> assumed;

  /// Adds to `assumed` that pictures are fitted to the `frame`, if one is given, and that nothing
  /// says how a model file's input is scaled, if that is so.
  void note_assumptions(std::optional<Shape> frame);

  void describe(Settings& settings);
  void describe_classes(Settings& settings);
  /// The classes, and all else that says what the data's labels mean.
  void describe_labels(Settings& settings);
  void describe_defender(Settings& settings);

  /// Whether doubts about the inputs are only warnings. A program that brings its own Classifier
  /// reads the summary, and expects no exception.
  [[nodiscard]] bool only_warns() const {
    return as_given || model.kind() == ModelSource::Kind::kClassifier;
  }
  /// Whether a part is a function of another language, which need not be safe across threads.
  [[nodiscard]] bool has_functions() const;
  /// The project's own file of a kind, such as "vae.pt", for the data set, if it has one.
  [[nodiscard]] std::optional<std::filesystem::path> shipped(const std::string& kind,
                                                             const Context& context) const;
  /// In the format that the platform reads.
  [[nodiscard]] std::optional<std::filesystem::path> shipped_classifier(
      const Context& context) const;
  /// Changes when the loaded model does, or the way in which its input is scaled.
  [[nodiscard]] std::string model_id() const;
  void load_classes();
  /// A model without data. `shape` is that of the images to come, if it is known.
  ProbedModel load_model(std::optional<Shape> shape, const Context& context);
  /// The images at the size that the model takes, with the labels that they state, and the
  /// model.
  std::pair<Dataset, ProbedModel> load_data_and_model(const Context& context);
  /// Where `files` is empty, takes the caller's own VAE or else the shipped one. Null without any.
  std::shared_ptr<const Autoencoder> load_vae(std::vector<std::filesystem::path>& files,
                                              const std::string& role, const Dataset& images,
                                              const Context& context);
};

[[noreturn]] void throw_no_libtorch(const std::filesystem::path& file);

}  // namespace r2b2
