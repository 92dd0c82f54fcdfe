#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "r2b2/classifier.hpp"
#include "r2b2/model_options.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

/// What is known of a model's use before it is probed.
struct ModelHints {
  /// Tried in order where no input shape is given or stored. If empty, the usual ones are.
  std::vector<Shape> shapes;
  /// Helps to pick the scores from among several outputs.
  std::optional<int> classes;
};

/// The one way in which gradients depart from the true ones.
inline constexpr const char* kRoundingRemark = "they pass straight through the model's rounding";

struct ProbedModel {
  std::shared_ptr<Classifier> classifier;
  /// With nothing left to `auto`.
  ModelOptions conventions;
  /// No input shape was given or stored.
  bool shape_is_guessed = false;
  std::string precision;
  /// The device of the weights in the file.
  std::string saved_on;
  std::optional<int> fixed_batch;
  bool deterministic = true;
  /// How it runs, for people to read.
  std::string form;
  std::vector<std::string> warnings;
  /// Identifies the model in a result folder.
  std::string checksum;
  /// It may be defended in ways that can't be seen or reset.
  bool opaque = false;
  /// It sees each pixel rounded to 8 bits, so that only such queries can be judged.
  bool takes_eight_bits = false;
  /// It returns no scores. Its answers give the label a probability of 1.
  bool labels_only = false;
  /// Why it has no gradients, or how they depart from the true ones. Empty if there's nothing to
  /// say.
  std::function<std::string()> gradient_remark = [] { return std::string(); };

  /// Sends the warnings to `monitor`, and returns the classifier.
  [[nodiscard]] std::shared_ptr<Classifier> announced(const Monitor& monitor) const {
    for (const std::string& warning : warnings) {
      monitor.message("warning: " + warning);
    }
    return classifier;
  }
};

}  // namespace r2b2
