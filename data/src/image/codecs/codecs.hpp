#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "r2b2/image.hpp"

// One decoder for each picture format, and what they share.
namespace r2b2 {

inline constexpr std::string_view kJpegStart = "\xff\xd8\xff";
inline constexpr std::size_t kMaxPictureBytes = std::size_t{1} << 30U;

/// An upright view of 8-bit samples, however they are stored.
struct BytePicture {
  /// `stored` samples for each pixel, row by row, of which the first `size.channels` count.
  BytePicture(Shape size, int stored, int orientation);

  /// Writes a channel's values from 0 to 1, row by row.
  void read_channel(int channel, float* values) const;

  Shape shape;
  std::shared_ptr<std::uint8_t[]> samples;  // NOLINT(*-avoid-c-arrays): it is not cleared.
  /// A pixel's first sample is at `origin + row * row_step + column * column_step`.
  std::ptrdiff_t origin = 0;
  std::ptrdiff_t row_step;
  std::ptrdiff_t column_step;
};

struct PictureFile {
  std::string_view bytes;
  /// For messages.
  const std::string& source;
  std::int64_t max_pixels;
  /// If set, it is called with each size that `require_size` accepts.
  std::function<void(std::int64_t height, std::int64_t width)> on_size;

  /// A tiny file can claim gigabytes of pixels, so each decoder calls this before it allocates.
  void require_size(std::int64_t height, std::int64_t width) const;
  [[noreturn]] void refuse() const;
};

Image decode_png(const PictureFile& file);
Image decode_jpeg(const PictureFile& file);
/// `kStructure` only checks the file's markers and tables, and leaves the samples unset.
enum class JpegDepth { kWhole, kStructure };
BytePicture decode_jpeg_bytes(const PictureFile& file, JpegDepth depth = JpegDepth::kWhole);
Image decode_tiff(const PictureFile& file);
Image decode_webp(const PictureFile& file);
Image decode_bmp(const PictureFile& file);
/// PBM, PGM and PPM.
Image decode_netpbm(const PictureFile& file);

/// The number in `count` bytes. Bytes past the end are left out.
std::int64_t big_endian(std::string_view bytes, std::size_t start, std::size_t count);
std::int64_t little_endian(std::string_view bytes, std::size_t start, std::size_t count);

/// From `stored` samples for each pixel, of which the first `shape.channels` are taken.
template <class Sample>
Image from_interleaved(Shape shape, int stored, const Sample* samples, float white) {
  Image image(shape);
  const std::size_t plane = image.pixels.size() / shape.channels;
  for (int channel = 0; channel < shape.channels; ++channel) {
    for (std::size_t i = 0; i < plane; ++i) {
      image.pixels[channel * plane + i] = static_cast<float>(samples[i * stored + channel]) / white;
    }
  }
  return image;
}

/// 8-bit samples, pixel by pixel. An image that is neither gray nor RGB gives its first channel.
std::vector<std::uint8_t> to_interleaved(const Image& image);

/// The orientation, 1 to 8, in an EXIF block. 1 where it has none.
int exif_orientation(std::string_view exif);
Image upright(Image image, int orientation);

}  // namespace r2b2
