#include "r2b2/dataset.hpp"

#include <fmt/core.h>

#include <memory>

#include "data/image/crop.hpp"
#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "datasets/labels.hpp"
#include "datasets/user_datasets.hpp"
#include "formats/known_formats.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

namespace {

Dataset open_dataset(const std::string& name, const DatasetOptions& options) {
  if (const KnownDataset* known = find_known_dataset(name)) {
    refuse_list_options(name, options);
    return load_known_dataset(*known, options);
  }
  const std::filesystem::path path(name);
  const std::string extension = lowercase(path.extension().string());
  if (std::filesystem::is_directory(path)) {
    return load_folder(path, options);
  }
  if (!std::filesystem::exists(path) && extension.empty() && !path.has_parent_path()) {
    find_row(known_datasets(), name, "data set or folder");
  }
  require_file(path, "data set");
  if (extension == ".npy" || extension == ".npz") {
    refuse_list_options(name, options);
    return load_arrays(path, options);
  }
  if (is_list_name(path)) {
    return load_image_list(path, options);
  }
  const bool pickle = read_start(path, 1) == "\x80" || name.ends_with("-python.tar.gz");
  throw InputError(pickle
                       ? fmt::format("{} is pickled for Python. If it is CIFAR-10, get the binary "
                                     "version with: r2b2 fetch cifar10",
                                     name)
                       : fmt::format("{} is no data set. Give a known name, a folder of class "
                                     "folders, or a .csv, .jsonl, .npy or .npz file.",
                                     name));
}

}  // namespace

Dataset load_dataset(const std::string& name, const DatasetOptions& options) {
  return fitted(open_dataset(name, options), options);
}

Dataset make_dataset(std::vector<Image> images, std::vector<int> labels) {
  if (images.empty() || images.size() != labels.size()) {
    throw InputError(
        fmt::format("a data set needs images and a label for each, but {} images and "
                    "{} labels were given",
                    images.size(), labels.size()));
  }
  Dataset dataset{"images", images.front().shape, std::move(labels), {}, {}};
  for (int i = 0; i < dataset.size(); ++i) {
    if (images[i].shape != dataset.shape) {
      throw InputError(fmt::format("image {} is {}, but image 0 is {}", i,
                                   to_string(images[i].shape), to_string(dataset.shape)));
    }
    require_unit_range(images[i], fmt::format("image {}", i));
  }
  dataset.class_names = numbered_classes(dataset.labels, "the data set");
  dataset.image = [held = std::make_shared<const std::vector<Image>>(std::move(images))](int i) {
    return held->at(i);
  };
  return dataset;
}

}  // namespace r2b2
