#pragma once

#include <functional>
#include <string>
#include <vector>

#include "diagnose/label_search.hpp"

// Other ways to preprocess a picture (scaling, color order, crop), tried on a few images.
namespace r2b2 {

/// The images of a diagnosis, fitted to the model's size in one way.
struct Framing {
  /// The flags that select this framing. Empty for the request's own.
  std::string flags;
  std::vector<Image> images;
  /// The labels that the data states.
  std::vector<int> labels;
};

/// The usual scalings of pixels and orders of colors. Plain RGB in [0, 1] comes first.
std::vector<ModelOptions> usual_conventions(int channels);

/// The flags that turn the scaling and color order of `from` into those of `to`.
std::string flags_between(const ModelOptions& from, const ModelOptions& to);

class PixelSearch {
 public:
  /// Takes a sample of the data: 100 images, or 24 large ones unless it is `thorough`. `loaded`
  /// must outlive the search.
  PixelSearch(const LabeledData& loaded, Monitor monitor, bool thorough = false);

  [[nodiscard]] const Framing& as_requested() const { return requested_; }
  /// The usual crops and the stretch. None if the pictures come at the model's size.
  [[nodiscard]] std::vector<Framing> other_framings() const;

  /// Moves the images that are not `right` to the front of the sample, and their `guesses` too.
  void put_misses_first(const std::vector<bool>& right, std::vector<Guess>& guesses);

  /// The answers as if the model had been opened under `conventions`. If `give_up` is set, it is
  /// called with the answers so far, and ends the list early by returning true.
  [[nodiscard]] std::vector<Guess> guesses(
      const Framing& framing, const ModelOptions& conventions,
      const std::function<bool(const std::vector<Guess>&)>& give_up = {}) const;

 private:
  const LabeledData& loaded_;
  Monitor monitor_;
  std::vector<int> ids_;
  Framing requested_;
};

}  // namespace r2b2
