#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "r2b2/image.hpp"

namespace r2b2 {

/// Labelled images of one shape.
struct Dataset {
  /// What the labels are.
  enum class Labels {
    /// Numbers that the data states, meant as the model's outputs.
    kNumbers,
    /// The numbers in the names of class folders. torchvision would sort those as text.
    kFolderNumbers,
    /// Indices into `class_names`, for data that gave names but no class order.
    kSortedNames,
    /// The labels of a published data set. Their order is kept so that results are comparable.
    kPublished
  };

  std::string name;
  Shape shape;
  std::vector<int> labels;
  /// One for each class.
  std::vector<std::string> class_names;
  /// Reads the image at an index. Safe across threads.
  std::function<Image(int)> image;
  Labels label_kind = Labels::kNumbers;
  /// How many pictures `DatasetOptions::skip_unreadable` has left out.
  int unreadable = 0;
  /// How many files in the folder were not used as images. Hidden files are not counted.
  int passed_over = 0;
  /// Notes for the user on how the files were read, where that is not obvious.
  std::vector<std::string> notes;

  [[nodiscard]] int size() const { return static_cast<int>(labels.size()); }
};

enum class Split { kTest, kTrain };

struct DatasetOptions {
  /// Pillow's resampling filters, in the order of Pillow's own constants.
  enum class Interpolation { kNearest, kLanczos, kBilinear, kBicubic, kBox, kHamming };
  enum class CropMode {
    /// As torchvision and timm: half an odd margin is rounded to even.
    kCenter,
    /// As Hugging Face transformers: half an odd margin is rounded down.
    kCenterFloor,
    /// Both sides are scaled, each on its own, and then the center is cut out.
    kSquash,
    /// The same, with half an odd margin rounded down.
    kSquashFloor
  };

  Split split = Split::kTest;
  /// Searched first for the named data sets, before `R2B2_DATA`, the cache and system packages.
  std::filesystem::path data_dir;
  /// The labels of a .npy file of images: another .npy file.
  std::filesystem::path labels;
  /// Converts images to these channels, and requires this size of them. By default, the first
  /// image's.
  std::optional<Shape> shape;
  /// Scales images of another size to `shape`, where otherwise they are refused.
  bool resize = false;
  /// Scales the shorter side to that of `shape` over this share, and cuts `shape` out of the
  /// center, as torchvision and timm do.
  std::optional<double> crop;
  /// By default `kCenter`.
  std::optional<CropMode> crop_mode;
  /// If set, `crop` and `resize` scale as Pillow does, rounding to 8 bits included.
  std::optional<Interpolation> interpolation;
  /// Leaves out the pictures that can't be read, where otherwise they are an InputError.
  bool skip_unreadable = false;
  /// The columns of a list of images: each a heading, or a number from 1.
  std::string image_column;
  std::string label_column;
  /// The folder that the list's paths are relative to. By default the list's own folder, or the
  /// subfolder that holds the images.
  std::filesystem::path image_dir;
  /// How many bits of 16-bit images are in use. With 12, the value 4095 is white.
  std::optional<int> bit_depth;
};

/// Opens "mnist", "fashion-mnist" or "cifar10", or the path of a folder with one subfolder for each
/// class, of a list of images and labels (CSV or JSON Lines) or the folder around it, or of a .npy
/// or .npz file. Never downloads.
Dataset load_dataset(const std::string& name, const DatasetOptions& options = {});

/// A data set of images that are already in memory.
Dataset make_dataset(std::vector<Image> images, std::vector<int> labels);

}  // namespace r2b2
