#pragma once

#include <filesystem>

#include "r2b2/dataset.hpp"

// Data sets in users' own files. Images are read when asked for, and may differ in shape; `shape`
// is that of the first.
namespace r2b2 {

/// One subfolder for each class. Images are in torchvision's order: sorted by name. So are the
/// classes, unless all are named by numbers. A number that has no folder then has an empty name.
Dataset load_class_folders(const std::filesystem::path& root, const DatasetOptions& options);

/// A CSV file of paths, relative to it, and labels: class numbers, or names that are then sorted.
Dataset load_image_list(const std::filesystem::path& path, const DatasetOptions& options);

/// A .npz file with images and labels, or a .npy file of images and `options.labels`.
Dataset load_arrays(const std::filesystem::path& path, const DatasetOptions& options);

}  // namespace r2b2
