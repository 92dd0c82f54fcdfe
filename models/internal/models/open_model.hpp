#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "models/adapter/model_folder.hpp"
#include "models/probed_model.hpp"
#include "models/runtimes/callable/arrays.hpp"
#include "models/runtimes/remote/remote_model.hpp"

namespace r2b2 {

/// Where a model comes from. One member is set.
struct ModelSource {
  enum class Kind { kNone, kFile, kEndpoint, kCallable, kClassifier };

  /// A file, a model's folder or a URL.
  std::filesystem::path location;
  ArrayModel callable;
  std::shared_ptr<Classifier> classifier;

  [[nodiscard]] Kind kind() const;
  /// For messages.
  [[nodiscard]] std::string name() const;
};

/// A library that runs model files. Each is a target of its own, which a program may leave out.
struct FileRuntime {
  /// Whether this runtime handles the file. If so, `open` reports any fault in the file.
  std::function<bool(const std::filesystem::path&)> claims;
  std::function<ProbedModel(const std::filesystem::path&, const ModelOptions&, const ModelHints&)>
      open;
  /// What the file says of itself. May be unset.
  std::function<ModelCard(const std::filesystem::path&)> card;
};

struct OpenOptions {
  ModelOptions conventions;
  /// An endpoint needs one shape, for the sizes that it leaves open.
  ModelHints hints;
  /// An image of the data, on which a callable is tried.
  std::function<Image()> sample;
  RemoteOptions remote;
  /// Asked in order.
  std::vector<FileRuntime> runtimes;
  Monitor monitor;
};

/// The card from a model's folder, with its gaps filled from the model file's metadata. `given` has
/// the user's own conventions. Throws InputError.
ModelCard stated_card(const std::filesystem::path& location, const ModelOptions& given,
                      const std::vector<FileRuntime>& runtimes);

/// Picks the runtime for a model, and opens it there. Throws InputError.
ProbedModel open_model(const ModelSource& source, const OpenOptions& options);

}  // namespace r2b2
