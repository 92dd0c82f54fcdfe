#pragma once

#include <string>

#include "data/datasets/label_map.hpp"
#include "inputs/inputs.hpp"

namespace r2b2 {

/// A model, and data whose labels are its outputs.
struct LabeledData {
  ProbedModel model;
  Dataset data;
  /// The same images with the labels that the data states, and how those were read.
  Dataset stated;
  LabelMap map;
  /// A sentence on how the labels were read. Empty if they were read in the obvious way.
  std::string note;
  /// As in `DatasetOptions`.
  std::optional<int> bit_depth;
  /// How many threads a diagnosis may ask the model from. Unset for one on each core.
  std::optional<int> jobs = 1;

  /// Whether numbered folders count as numbers, where their text order gives other labels.
  [[nodiscard]] bool renumbers_folders() const;
};

/// Where numbered folders can be read in two orders, asks the model about a few images. Throws
/// InputError, which names the flag to give, where nothing says what the labels mean.
LabeledData load_labeled_data(Inputs& inputs, const Context& context);

}  // namespace r2b2
