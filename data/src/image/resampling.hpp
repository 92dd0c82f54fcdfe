#pragma once

#include "image/codecs/codecs.hpp"
#include "r2b2/dataset.hpp"

namespace r2b2 {

/// An axis is scaled to `scaled` pixels, of which `kept` are taken after the first `margin`.
struct AxisWindow {
  double scaled;
  double margin;
  int kept;
};

/// Scales as Pillow does: a filter is widened by the factor of shrinking. OpenCV has none such: it
/// aliases, or takes boxes. With `eight_bits`, each of the two passes is rounded to those.
Image resampled(const Image& image, AxisWindow rows, AxisWindow columns,
                DatasetOptions::Interpolation filter, bool eight_bits);

/// The same values, to the last bit, as for the picture's floats.
Image resampled(const BytePicture& picture, AxisWindow rows, AxisWindow columns,
                DatasetOptions::Interpolation filter, bool eight_bits);

/// Whether the options scale a picture by these filters, and the picture as they then frame it.
inline bool is_framed(const DatasetOptions& options) {
  return options.crop || (options.resize && options.interpolation);
}
Image framed(const BytePicture& picture, Shape shape, const DatasetOptions& options);

}  // namespace r2b2
