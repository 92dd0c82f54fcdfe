#include "data/datasets/data_flags.hpp"

#include <algorithm>

#include "data/datasets/label_map.hpp"
#include "data/image/crop.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;

void describe_framing(Settings& settings, DatasetOptions& options) {
  settings.add("resize", options.resize,
               "Scale images to the model's size; epsilon applies after that");
  Setting& crop =
      settings.add("crop", options.crop,
                   "Scale images and cut out this share of the center, as in 0.875 for 224/256");
  crop.read = [&options, read = crop.read](const auto& items, const fs::path& folder) {
    read(items, folder);
    require_crop_share(options.crop.value());
  };
  settings.add_choice("crop-mode", options.crop_mode,
                      {"center", "center-floor", "squash", "squash-floor"}, "How --crop cuts");
  settings.add_choice("interpolation", options.interpolation, interpolation_names(),
                      "Pillow's filter for --crop and --resize");
}

void DataFlags::describe(Settings& settings) {
  Setting& dataset = settings.add(
      "dataset", name, "mnist, fashion-mnist, cifar10, class folders, .csv, .jsonl, .npy or .npz");
  dataset.common().choices = names_of(known_datasets());
  dataset.read = [this](const std::vector<std::string>& items, const fs::path& folder) {
    const KnownDataset* named = find_known_dataset(items.front());
    fs::path path;
    setting_text::parse(items.front(), path, {}, folder);
    // A bare word that is no file stays as it is, so that the error can suggest a name.
    const bool is_word =
        !fs::exists(path) && items.front().find_first_of("./") == std::string::npos;
    name = named != nullptr ? named->name
           : is_word        ? items.front()
                            : fs::absolute(path).lexically_normal().string();
  };
  settings.add("data-dir", options.data_dir,
               "Where the named data sets are (default: $R2B2_DATA, then the cache)");
  settings.add("labels", options.labels, "The labels of a .npy data set");
  settings.add("image-column", options.image_column,
               "A list's column of paths or ids: its heading, or its number from 1");
  settings.add("label-column", options.label_column, "A list's column of labels");
  settings.add("image-dir", options.image_dir, "The folder of a list's images");
  settings.add("bit-depth", options.bit_depth,
               "How many bits of 16-bit images are in use, such as 12", {1, 16});
  describe_framing(settings, options);
  // Shown only when true, so that it doesn't otherwise affect the name of a run's default folder.
  settings
      .add("skip-unreadable", options.skip_unreadable,
           "Leave out pictures that can't be read, and count them")
      .show = [this] { return std::vector<std::string>(options.skip_unreadable ? 1 : 0, "true"); };
}

Dataset DataFlags::load(Split split, std::optional<Shape> shape) const {
  if (name.empty()) {
    throw InputError("which images? Give --dataset mnist, fashion-mnist, cifar10, or a path.");
  }
  DatasetOptions wanted = options;
  wanted.split = split;
  wanted.shape = shape;
  Dataset dataset = load_dataset(name, wanted);
  dataset.name =
      known() != nullptr ? name : (fs::path(name) / "").parent_path().filename().string();
  return dataset;
}

Dataset DataFlags::load_for_a_new_model(std::optional<Shape> shape) const {
  Dataset dataset = load(Split::kTrain, shape);
  const std::vector<std::string>& names = dataset.class_names;
  const auto gaps = std::count(names.begin(), names.end(), "");
  if (dataset.label_kind != Dataset::Labels::kFolderNumbers || gaps == 0) {
    return dataset;
  }
  return relabeled(dataset, plain_map(dataset, LabelMap::Order::kText, 0), {},
                   static_cast<int>(std::ssize(names) - gaps));
}

}  // namespace r2b2
