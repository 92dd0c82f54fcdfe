#include "runtimes/torch/model_file.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/files.hpp"
#include "models/adapter/model_folder.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

using std::string_view_literals::operator""sv;

bool holds(std::string_view bytes, std::string_view part) {
  return bytes.find(part) != std::string_view::npos;
}

/// `remedy` is what to run.
[[noreturn]] void refuse(const std::string& name, std::string_view kind, std::string_view remedy) {
  throw InputError(fmt::format("{} is {}, not TorchScript or ONNX. Export it in Python:\n  {}",
                               name, kind, remedy));
}

constexpr const char* kExportWeights =
    "r2b2 export FILE --architecture timm/resnet18 --out FOLDER    # name the architecture";

[[noreturn]] void refuse_pickle(std::string_view bytes, const std::string& name) {
  // A pickled module names the classes of its layers; a state dict names only tensors.
  if (holds(bytes, "torch.nn.modules")) {
    refuse(name, "a pickled module, from torch.save(model)",
           "r2b2 export FILE --trust-pickle --input-shape 3x224x224 --out FOLDER");
  }
  refuse(name, "a state dict or checkpoint: weights without the model's code", kExportWeights);
}

[[noreturn]] void refuse_keras(const std::string& name) {
  refuse(name, "a Keras model",
         R"(keras.saving.load_model(FILE).export("model.onnx", format="onnx"))");
}

void check_archive(std::string_view bytes, const std::string& name) {
  // A zip file ends with a record that points to its list of entries.
  const std::size_t end = bytes.rfind("PK\x05\x06"sv);
  if (end == std::string_view::npos || bytes.size() - end < 22 || bytes.size() - end > 65557) {
    throw InputError(
        fmt::format("{} is incomplete: it is cut short after {} bytes. Copy or "
                    "download it again.",
                    name, bytes.size()));
  }
  if (holds(bytes, "/constants.pkl") && holds(bytes, "/code/")) {
    return;
  }
  if (holds(bytes, "model.weights.h5")) {
    refuse_keras(name);
  }
  if (holds(bytes, "archive_format") || holds(bytes, "serialized_exported_program")) {
    refuse(name, "a torch.export (.pt2) archive", "r2b2 export FILE --out FOLDER");
  }
  if (holds(bytes, "/data.pkl")) {
    refuse_pickle(bytes, name);
  }
  throw InputError(fmt::format("{} is a zip archive, but holds no TorchScript model", name));
}

}  // namespace

bool is_compiled_package(const std::filesystem::path& file) {
  // The names of a zip file's entries stand before each one, and again at its end.
  return read_start(file, 2) == "PK" && holds(read_file(file), "data/aotinductor/");
}

void require_torchscript(std::string_view bytes, const std::string& name) {
  if (bytes.starts_with("PK")) {
    check_archive(bytes, name);
    return;
  }
  if (bytes.empty()) {
    throw InputError(fmt::format("{} is incomplete: the file is empty", name));
  }
  if (bytes.starts_with("version https://git-lfs")) {
    throw InputError(
        fmt::format("{} is a Git LFS pointer, not the model. Run: git lfs pull", name));
  }
  if (bytes.starts_with("\x89HDF")) {
    refuse_keras(name);
  }
  if (holds(bytes.substr(0, 100), "r2b2-defender")) {
    throw InputError(fmt::format("{} is a kit, not a model. Give it as --defender.", name));
  }
  if (bytes.size() > 10 && bytes.substr(4, 5) == "\0\0\0\0{"sv) {
    refuse(name, "a safetensors file: weights without the model's code", kExportWeights);
  }
  if (bytes.starts_with('\x80')) {
    refuse_pickle(bytes, name);
  }
  if (is_onnx_file(name)) {
    throw InputError(fmt::format(
        "{} is an ONNX model. That can only be a classifier, in a build with R2B2::onnx.", name));
  }
  throw InputError(
      fmt::format("{} is not a TorchScript file, as torch.jit.save writes them", name));
}

std::string saved_device(std::string_view bytes) {
  // The pickle in the archive is not compressed, and has each device as a string after its length.
  for (const std::string_view mark : {"X\x06\0\0\0cuda:"sv, "X\x05\0\0\0mps:"sv}) {
    if (const std::size_t found = bytes.find(mark); found != std::string_view::npos) {
      return std::string(bytes.substr(found + 5, mark[1]));
    }
  }
  return "cpu";
}

std::string explain_load_failure(const std::string& name, std::string_view error,
                                 const std::string& cause, const std::string& torch_version) {
  const auto signs = {"maximum supported version"sv, "Unknown builtin op"sv, "Unknown type name"sv,
                      "Arguments for call are not valid"sv};
  if (std::any_of(signs.begin(), signs.end(), [&](auto sign) { return holds(error, sign); })) {
    return fmt::format(
        "{} needs more than the linked LibTorch {} has ({}). Export it with a PyTorch of that "
        "version and without custom operators, or build r2b2 against a newer LibTorch, with "
        "-DCMAKE_PREFIX_PATH=FOLDER_OF_TORCH.",
        name, torch_version, cause);
  }
  return fmt::format("{} is damaged or incomplete: {}", name, cause);
}

}  // namespace r2b2
