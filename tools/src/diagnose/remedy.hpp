#pragma once

#include <optional>
#include <string>
#include <vector>

#include "diagnose/pixel_search.hpp"

namespace r2b2 {

/// A change to a request, and how the model does under it.
struct Remedy {
  /// What differs from the request.
  struct Causes {
    bool scaling = false;
    bool color_order = false;
    bool framing = false;
    /// An offset, or the order of numbered folders.
    bool numbering = false;
    bool class_order = false;

    // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads a defaulted comparison.
    auto operator<=>(const Causes&) const = default;
  };

  Causes causes;
  /// The flags that change the preprocessing: scaling, color order and crop.
  std::string flags;
  LabelMap map;
  Agreement agreement;
};

/// A request's accuracy on a sample, and the simplest change that mends it.
struct Finding {
  Agreement current;
  std::optional<Remedy> remedy;
  /// The remedy gets no more images right, but the model is far surer of them.
  bool only_surer = false;
};

/// Tries the usual labels, scalings, color orders and crops, unless accuracy is high as it is.
Finding search_remedy(const LabeledData& loaded, const Monitor& monitor);

/// Tries only the labels, on answers that are there. It doesn't call the model.
Finding search_label_remedy(const LabeledData& loaded, const std::vector<Guess>& guesses);

/// From this clean accuracy on, the setup is taken to be right.
inline constexpr double kHealthyAccuracy = 0.9;

/// The model is right, and fairly sure.
inline bool is_healthy(const Agreement& agreement) {
  constexpr double kHealthyLikelihood = -0.5;
  return agreement.accuracy >= kHealthyAccuracy && agreement.likelihood > kHealthyLikelihood;
}

}  // namespace r2b2
