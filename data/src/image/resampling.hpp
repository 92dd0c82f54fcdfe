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

/// Scales as Pillow does: the filter is widened by the downscaling factor. OpenCV either aliases or
/// uses a box filter. With `eight_bits`, each of the two passes is rounded to 8 bits.
Image resampled(const Image& image, AxisWindow rows, AxisWindow columns,
                DatasetOptions::Interpolation filter, bool eight_bits);

/// Gives the same values, bit for bit, as converting the picture to floats first.
Image resampled(const BytePicture& picture, AxisWindow rows, AxisWindow columns,
                DatasetOptions::Interpolation filter, bool eight_bits);

/// Whether the options scale a picture with `resampled`. `framed` does that scaling and cropping.
inline bool is_framed(const DatasetOptions& options) {
  return options.crop || (options.resize && options.interpolation);
}
Image framed(const BytePicture& picture, Shape shape, const DatasetOptions& options);

}  // namespace r2b2
