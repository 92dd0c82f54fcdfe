#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace r2b2 {

/// Which of a model's outputs each label of a data set stands for.
struct LabelOptions {
  /// How class folders that are named by numbers are read.
  enum class FolderOrder {
    /// Folder 10 is output 10.
    kNumbers,
    /// Sorted as text, as torchvision does: 0, 1, 10, 11, 2, ...
    kText
  };

  /// The model's class names, in the order of its outputs. Named labels are looked up here.
  std::vector<std::string> classes;
  /// Added to every label, to give the model's output.
  std::optional<int> offset;
  /// By default, the order that agrees with the model's predictions.
  std::optional<FolderOrder> folder_order;
  /// The file in which `classes` were found automatically, for messages. Empty if the user gave
  /// them.
  std::string classes_source;
};

/// Class names from a text file with one on each line, a JSON list, or a config.json with
/// `id2label`.
std::vector<std::string> read_classes(const std::filesystem::path& file);

}  // namespace r2b2
