#pragma once

#include <optional>
#include <string>

#include "data/datasets/catalog.hpp"
#include "data/support/settings.hpp"
#include "r2b2/dataset.hpp"

namespace r2b2 {

/// The flags that say how a picture is brought to a model's size.
void describe_framing(Settings& settings, DatasetOptions& options);

/// The flags that name a data set.
struct DataFlags {
  std::string name;
  DatasetOptions options;

  void describe(Settings& settings);
  /// Null for a user's own data, or for none.
  [[nodiscard]] const KnownDataset* known() const { return find_known_dataset(name); }
  /// Whether images of any size are brought to the model's.
  [[nodiscard]] bool rescales() const { return options.resize || options.crop; }
  [[nodiscard]] Dataset load(Split split, std::optional<Shape> shape) const;
  /// The training images. A number that has no folder gets no class.
  [[nodiscard]] Dataset load_for_a_new_model(std::optional<Shape> shape) const;
};

}  // namespace r2b2
