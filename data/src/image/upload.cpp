#include "data/image/upload.hpp"

#include <algorithm>

#include "data/image/crop.hpp"
#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "image/resampling.hpp"

namespace r2b2 {
namespace {

constexpr std::size_t kBytesOfAPixel = 3 * sizeof(float);

/// The memory for the first resampling pass, which scales one side only, and for its transposed
/// copy. EXIF rotation may swap the sides, so the longer one is counted. The filter's weights take
/// far less.
std::size_t bytes_between_passes(std::int64_t height, std::int64_t width, Shape shape,
                                 const DatasetOptions& options) {
  constexpr int kWeightsAsColumns = 4;
  const std::size_t values = std::max(height, width) * (shape.width + kWeightsAsColumns);
  return is_framed(options) ? 2 * values * kBytesOfAPixel : 0;
}

/// `resized` treats each channel alone, so only one needs to be floats at a time.
Image stretched(const BytePicture& picture, int height, int width) {
  Image plane({1, picture.shape.height, picture.shape.width});
  std::vector<float> pixels;
  for (int channel = 0; channel < picture.shape.channels; ++channel) {
    picture.read_channel(channel, plane.pixels.data());
    const Image scaled = resized(plane, height, width);
    pixels.insert(pixels.end(), scaled.pixels.begin(), scaled.pixels.end());
  }
  return clamp_to_unit({{picture.shape.channels, height, width}, std::move(pixels)});
}

}  // namespace

std::size_t bytes_to_fit(std::int64_t height, std::int64_t width, Shape shape,
                         const DatasetOptions& options) {
  return 2 * kBytesOfAPixel * height * width + bytes_between_passes(height, width, shape, options);
}

Image decode_upload(std::string_view bytes, std::int64_t max_pixels, Shape shape,
                    const DatasetOptions& options, const ReserveBytes& reserve) {
  const std::string source = "the image";
  PictureFile file{bytes, source, max_pixels};
  const bool is_jpeg = bytes.starts_with(kJpegStart);
  if (is_jpeg && (options.resize || options.crop)) {
    file.on_size = [&](std::int64_t height, std::int64_t width) {
      // For each pixel: four CMYK bytes, and two bytes for each coefficient of a progressive JPEG.
      constexpr std::size_t kBytesToDecode = 12;
      reserve(kBytesToDecode * height * width +
              bytes_between_passes(height, width, shape, options));
    };
    const BytePicture picture = decode_jpeg_bytes(file);
    return conformed(is_framed(options) ? framed(picture, shape, options)
                                        : stretched(picture, shape.height, shape.width),
                     shape, false, source);
  }
  file.on_size = [&](std::int64_t height, std::int64_t width) {
    // A PNG's chunks are copied, and each pixel is widened to four 16-bit samples.
    constexpr std::size_t kBytesOfSamples = 8;
    reserve(2 * bytes.size() + kBytesOfSamples * height * width +
            bytes_to_fit(height, width, shape, options));
  };
  return fitted(is_jpeg ? decode_jpeg(file) : decode_png(file), shape, options, source);
}

}  // namespace r2b2
