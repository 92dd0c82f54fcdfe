#include "inputs/witness.hpp"

#include <fmt/format.h>

#include <cmath>
#include <set>

#include "data/support/files.hpp"
#include "models/adapter/conventions.hpp"
#include "models/open_model.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

std::shared_ptr<Classifier> open_as_witness(const fs::path& model, Shape shape,
                                            const std::string& device, const Platform& platform) {
  OpenOptions options;
  options.conventions = {.input_shape = shape, .device = device};
  options.hints.shapes.push_back(shape);
  options.runtimes = platform.runtimes;
  return open_model({.location = model}, options).classifier;
}

}  // namespace

std::shared_ptr<Classifier> adopt_witness(const fs::path& model, const fs::path& kit_folder,
                                          const Image& sample, const Platform& platform) {
  if (ModelSource{.location = model}.kind() != ModelSource::Kind::kFile) {
    throw InputError("a witness goes into the kit, so it must be a file or a model's folder");
  }
  const Answer expected = open_as_witness(model, sample.shape, "cpu", platform)->classify(sample);
  const fs::path folder = kit_folder / kWitnessFolder;
  const fs::path source = fs::canonical(model);
  if (const fs::path inside = fs::weakly_canonical(kit_folder).lexically_relative(source);
      *inside.begin() != "..") {
    throw InputError("--out lies in the witness's folder, which is copied into it. Give another.");
  }
  fs::remove_all(folder);
  fs::create_directories(folder);
  const fs::path copy = folder / (fs::is_directory(source) ? source : model).filename();
  fs::copy(source, copy, fs::copy_options::recursive);
  if (fs::exists(conventions_file(model))) {
    fs::copy(conventions_file(model), conventions_file(copy));
  }
  const std::string advice =
      fmt::format("the witness {} depends on the files beside it. Give its folder as --witness.",
                  model.string());
  std::shared_ptr<Classifier> witness;
  try {
    witness = open_witness(kit_folder, sample.shape, "cpu", platform);
  } catch (const InputError& error) {
    throw InputError(fmt::format("{} Alone, {}", advice, error.what()));
  }
  const int label = expected.label();
  if (std::abs(witness->classify(sample).margin(label) - expected.margin(label)) > 1e-3) {
    throw InputError(advice);
  }
  return witness;
}

std::shared_ptr<Classifier> open_witness(const fs::path& kit_folder, Shape shape,
                                         const std::string& device, const Platform& platform) {
  std::error_code missing;
  for (const auto& entry : fs::directory_iterator(kit_folder / kWitnessFolder, missing)) {
    if (entry.path().extension() != ".yaml" && !entry.path().filename().string().starts_with('.')) {
      return open_as_witness(entry.path(), shape, device, platform);
    }
  }
  throw InputError(fmt::format(
      "the kit was fitted with --witness, but {} doesn't hold it. Keep a kit's folder together.",
      (kit_folder / kWitnessFolder).string()));
}

std::string witness_checksum(const fs::path& kit_folder) {
  std::set<std::string> checksums;
  std::error_code missing;
  for (const auto& entry : fs::recursive_directory_iterator(kit_folder / kWitnessFolder, missing)) {
    if (entry.is_regular_file()) {
      checksums.insert(sha256_of_file(entry.path()));
    }
  }
  return fmt::format("{}", fmt::join(checksums, ""));
}

}  // namespace r2b2
