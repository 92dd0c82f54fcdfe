#pragma once

#include <filesystem>
#include <vector>

#include "datasets/list_columns.hpp"
#include "r2b2/dataset.hpp"

namespace r2b2 {

struct ListedFiles {
  ImageRows list;
  /// What the paths start from.
  std::filesystem::path folder;
  /// One for each row.
  std::vector<std::filesystem::path> files;
};

/// Finds the column that names images, with or without their extension, and their folder: the
/// table's own, or one up to two levels below. If several fit, the InputError has the flags for
/// each.
ListedFiles listed_files(const Csv& csv, const DatasetOptions& options);

/// Whether the table names any image that is there.
bool names_images(const Csv& csv, const DatasetOptions& options);

/// A folder's entries, sorted, without hidden ones and "__MACOSX". Throws if it can't be read.
std::vector<std::filesystem::path> visible_entries(const std::filesystem::path& folder);

}  // namespace r2b2
