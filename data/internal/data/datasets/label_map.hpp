#pragma once

#include <string>
#include <vector>

#include "r2b2/dataset.hpp"
#include "r2b2/labels.hpp"

namespace r2b2 {

/// One way to read a data set's labels as a model's outputs.
struct LabelMap {
  enum class Order {
    /// The numbers that the data states.
    kNumbers,
    /// The places of the names, sorted as text.
    kText,
    /// The places of the names among the model's classes.
    kClasses,
    /// The places of WordNet ids among ImageNet's classes.
    kImageNet
  };

  Order order = Order::kNumbers;
  int offset = 0;
  /// The model's output for each label in use. It may be out of range: see `fits`.
  std::vector<int> output_of;

  /// Whether a model with so many outputs has one for the label of each image.
  [[nodiscard]] bool fits(const Dataset& data, int outputs) const;
};

/// The labels' numbers, or the places of their names as text, plus `offset`.
LabelMap plain_map(const Dataset& data, LabelMap::Order order, int offset);

/// The label maps that the options allow for a model with `outputs` outputs. There is one, or for
/// numbered folders maybe two, with the numeric order first. If none fits, throws an InputError
/// that names the flag to give.
std::vector<LabelMap> label_maps(const Dataset& data, const LabelOptions& options, int outputs);

/// The data set with the model's outputs as its labels, and a name for each output.
Dataset relabeled(Dataset data, const LabelMap& map, const LabelOptions& options, int outputs);

/// Class names in a Python or JSON list, or in a dict from numbers, as exporters store them in a
/// model. Throws InputError.
std::vector<std::string> classes_in_literal(const std::string& text);

/// A name for each output, from the options' classes. Throws InputError if their number is wrong.
std::vector<std::string> output_names(const LabelOptions& options, int outputs);

}  // namespace r2b2
