#pragma once

#include "defense/defenses.hpp"
#include "inputs/inputs.hpp"

namespace r2b2 {

/// The flags of a model behind one defense, as `serve` and `predict` run it.
struct Deployment {
  Inputs inputs;
  std::string defense;
  DefenderOptions options;
  /// The model without its defense, once it is built.
  ProbedModel bare;

  void describe(Settings& settings);
  /// `shape` is that of the images to come, if it is known.
  DefenseStack::Built build(std::optional<Shape> shape, const Context& context);
  /// From `--classes`, or else the published data set's. Empty where outputs have only numbers.
  [[nodiscard]] std::vector<std::string> names_of_outputs() const;
  /// The checksum of the defender file. Empty if there is none.
  [[nodiscard]] std::string kit_checksum() const;
};

}  // namespace r2b2
