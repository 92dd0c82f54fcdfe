#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "data/support/settings.hpp"
#include "models/open_model.hpp"
#include "r2b2/defender_kit.hpp"

namespace r2b2 {

/// What a front end is built with. The command has it all, the Python package all but LibTorch, and
/// C++ callers bring their own models.
struct Platform {
  std::vector<FileRuntime> runtimes;
  std::function<std::shared_ptr<Autoencoder>(const std::vector<std::filesystem::path>& files,
                                             const std::vector<Image>& samples,
                                             const std::string& device, const Monitor& monitor)>
      load_autoencoder;
  std::function<DefenderKit(const std::filesystem::path& file, const std::string& device)> load_kit;
  /// Holds the project's own classifiers, VAEs and defender files.
  std::filesystem::path pretrained;
  /// The parent of the result folder of each run that names none. If empty, such a run stays in
  /// memory.
  std::filesystem::path results;
  /// The versions of the runtimes, for a run's record.
  std::map<std::string, std::string> versions;

  [[nodiscard]] bool has_libtorch() const { return load_kit != nullptr; }
};

/// What a request is resolved in.
struct Context {
  const Platform& platform;
  /// The request's description, which knows what was given and where.
  const Settings& settings;
  /// Receives progress and messages, including warnings.
  Monitor monitor;

  void warn(const std::string& text) const { monitor.message("warning: " + text); }
};

}  // namespace r2b2
