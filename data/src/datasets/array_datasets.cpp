#include <fmt/core.h>

#include <map>

#include "data/datasets/label_array.hpp"
#include "data/formats/npy.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "datasets/labels.hpp"
#include "datasets/user_datasets.hpp"
#include "formats/archive.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

Dataset of_arrays(const std::string& name, const NpyArray& pixels, const NpyArray& labels) {
  const NpyImages images(pixels, true);
  Dataset dataset{name, images.shape(), labels_in(labels, images.count()), {}, [images](int index) {
                    return images.at(index);
                  }};
  dataset.class_names = numbered_classes(dataset.labels, labels.source());
  return dataset;
}

Dataset load_npz(const std::filesystem::path& path, Split split) {
  std::map<std::string, std::string> stored_names;
  std::vector<std::string> listed;
  read_archive(path, ArchiveFormat::kZip, [&](const std::string& file) {
    stored_names[lowercase(listed.emplace_back(std::filesystem::path(file).stem()))] = file;
    return false;
  });
  const std::string part = split == Split::kTest ? "test" : "train";
  const std::vector<std::pair<std::string, std::string>> conventions = {
      {"x_" + part, "y_" + part}, {part + "_images", part + "_labels"},
      {"images", "labels"},       {"x", "y"},
      {"data", "labels"},         {"arr_0", "arr_1"}};
  for (const auto& [pixels, labels] : conventions) {
    if (stored_names.contains(pixels) && stored_names.contains(labels)) {
      const std::vector<std::string> wanted = {stored_names[pixels], stored_names[labels]};
      auto files = read_archive(path, ArchiveFormat::kZip, [&](const std::string& file) {
        return file == wanted[0] || file == wanted[1];
      });
      const auto array = [&](const std::string& file) {
        return NpyArray::parse(std::move(files[file]),
                               fmt::format("{} in {}", file, path.string()));
      };
      return of_arrays(path.string(), array(wanted[0]), array(wanted[1]));
    }
  }
  throw InputError(
      fmt::format("{} holds the arrays {}. Name them images and labels, or x_{} and y_{}.",
                  path.string(), printable(join(listed, ", ")), part, part));
}

}  // namespace

Dataset load_arrays(const std::filesystem::path& path, const DatasetOptions& options) {
  if (lowercase(path.extension().string()) == ".npz") {
    return load_npz(path, options.split);
  }
  if (options.labels.empty()) {
    throw InputError(
        fmt::format("{} holds no labels. Give their .npy file as --labels.", path.string()));
  }
  const FileStamp stamp(path);
  Dataset data = of_arrays(path.string(), NpyArray::open(path), NpyArray::open(options.labels));
  // The file is memory-mapped: a change would alter the images, and truncation would end the
  // process.
  data.image = [stamp, read = data.image](int index) {
    stamp.require_unchanged();
    Image image = read(index);
    stamp.require_unchanged();
    return image;
  };
  return data;
}

}  // namespace r2b2
