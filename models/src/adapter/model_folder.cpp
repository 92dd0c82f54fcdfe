#include "models/adapter/model_folder.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// Those of the folder and of its subfolder "onnx", sorted.
std::vector<fs::path> files_ending(const fs::path& folder, std::string_view ending) {
  std::vector<fs::path> found;
  for (const fs::path& place : {folder, folder / "onnx"}) {
    std::error_code ignored;
    for (const fs::directory_entry& entry : fs::directory_iterator(place, ignored)) {
      if (const std::string name = entry.path().filename().string();
          lowercase(name).ends_with(ending) && !name.starts_with('.')) {
        found.push_back(entry.path());
      }
    }
  }
  std::sort(found.begin(), found.end());
  return found;
}

}  // namespace

bool is_onnx_file(const fs::path& file) {
  std::error_code ignored;
  const std::string start = fs::is_regular_file(file, ignored) ? read_start(file, 2) : "";
  return lowercase(file.extension().string()) == ".onnx" ||
         (start.size() == 2 && start[0] == 8 && start[1] > 0 && start[1] < 32);
}

fs::path model_file_in(const fs::path& location) {
  if (std::error_code ignored; !fs::is_directory(location, ignored)) {
    return location;
  }
  const std::vector<fs::path> graphs = files_ending(location, ".onnx");
  for (const char* usual : {"model.onnx", "onnx/model.onnx"}) {
    if (std::count(graphs.begin(), graphs.end(), location / usual) > 0) {
      return location / usual;
    }
  }
  if (graphs.size() > 1) {
    throw InputError(fmt::format("{} holds {} ONNX files. Give one of them, such as {}",
                                 location.string(), graphs.size(), graphs.front().string()));
  }
  if (!graphs.empty() || fs::exists(location / "model.pt")) {
    return graphs.empty() ? location / "model.pt" : graphs.front();
  }
  for (const char* ending : {".safetensors", ".bin", ".pth"}) {
    if (const std::vector<fs::path> weights = files_ending(location, ending); !weights.empty()) {
      throw InputError(fmt::format(
          "{0} holds weights ({1}), but no ONNX file to run. The Python package makes one:\n"
          "  r2b2 export {0} --out FOLDER",
          location.string(), weights.front().filename().string()));
    }
  }
  throw InputError(fmt::format("the model {} is a folder, and holds no .onnx file or model.pt",
                               location.string()));
}

}  // namespace r2b2
