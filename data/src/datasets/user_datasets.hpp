#pragma once

#include <filesystem>

#include "r2b2/dataset.hpp"

// Data sets in users' own files. Images are read when asked for, and may differ in shape; `shape`
// is that of the first.
namespace r2b2 {

/// One subfolder for each class. Images are in torchvision's order: sorted by name. So are the
/// classes, unless all are named by numbers. A number that has no folder then has an empty name.
/// A folder whose labels are in a list is read by that list.
Dataset load_folder(const std::filesystem::path& root, const DatasetOptions& options);

/// A table of images and labels: class numbers, or names that are then sorted.
Dataset load_image_list(const std::filesystem::path& path, const DatasetOptions& options);
bool is_list_name(const std::filesystem::path& path);
bool has_list_options(const DatasetOptions& options);
/// Throws InputError if any list option is set. `name` is a data set that is not a list.
void refuse_list_options(const std::string& name, const DatasetOptions& options);

/// A .npz file with images and labels, or a .npy file of images and `options.labels`.
Dataset load_arrays(const std::filesystem::path& path, const DatasetOptions& options);

}  // namespace r2b2
