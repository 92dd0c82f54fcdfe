#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>

#include "data/src/catalog.hpp"
#include "models/src/torch/probed_model.hpp"
#include "r2b2/dataset.hpp"
#include "tools/src/cli/command.hpp"
#include "tools/src/results/result_folder.hpp"

namespace r2b2 {

/// The flags that name a data set.
struct DataFlags {
  std::string name;
  DatasetOptions options;

  void describe(Settings& settings);
  /// Null for a user's own data, or for none.
  [[nodiscard]] const KnownDataset* known() const { return find_known_dataset(name); }
  [[nodiscard]] Dataset load(Split split, std::optional<Shape> shape) const;
  /// The project's own "classifier", "vae" or "defender" for this data set, if it has one.
  [[nodiscard]] std::optional<std::filesystem::path> shipped(const std::string& kind) const;
  /// The paper's epsilon for a known data set, and 8/255 for any other.
  [[nodiscard]] double usual_epsilon() const;
};

/// The flags that name a model and its data, and what they load. Each load fills in the defaults
/// that it took, so that the settings can be saved, and notes a checksum.
struct Inputs {
  DataFlags data;
  std::filesystem::path model;
  ModelOptions conventions;
  /// A defender file, or "none".
  std::filesystem::path defender;
  std::map<std::string, std::string> checksums;

  void describe(Settings& settings);
  void describe_defender(Settings& settings);

  /// `shape` is that of the images to come, if it is known.
  ProbedModel load_model(std::optional<Shape> shape, std::optional<int> classes, Console& console);
  /// The test images at the size that the model takes, and the model.
  std::pair<Dataset, ProbedModel> load_data_and_model(Console& console);
  /// Fills in the shipped VAE where `files` is empty. Null if there is none.
  std::shared_ptr<Autoencoder> load_vae(std::vector<std::filesystem::path>& files,
                                        const std::string& role, const Dataset& images,
                                        Console& console);
  /// An empty kit if there is no file.
  DefenderKit load_kit(Shape shape, Console& console);
};

/// Threads of LibTorch and of BLAS would fight with those of --jobs over the cores.
void use_one_thread_per_job();

/// Throws InputError unless `arguments` is one word, which it returns.
const std::string& only_argument(const Invocation& call, const std::string& what);

/// Without --out, names a folder after the settings, so that the same command resumes.
void complete_run(RunOptions& run, const std::string& command, const Inputs& inputs,
                  const Invocation& call);
Provenance provenance_of(const Invocation& call);
/// Saves the report, and prints the result and where the report is.
void publish(const RunRecord& record, Console& console);

}  // namespace r2b2
