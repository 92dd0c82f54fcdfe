#include "image/codecs/codecs.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// The flips and the transposition that undo an EXIF orientation. The flips come first.
struct Turn {
  explicit Turn(int code)
      : transposed(code > 4 && code <= 8),
        rows_reversed(code == 3 || code == 4 || code == 6 || code == 7),
        columns_reversed(code == 2 || code == 3 || code == 7 || code == 8) {}

  bool transposed;
  bool rows_reversed;
  bool columns_reversed;
};

}  // namespace

void PictureFile::require_size(std::int64_t height, std::int64_t width) const {
  if (height < 1 || width < 1) {
    refuse();
  }
  require_sane_size(height, width, source, max_pixels);
  if (on_size) {
    on_size(height, width);
  }
}

void PictureFile::refuse() const {
  throw InputError(fmt::format(
      "{} is damaged, or not an image in PNG, JPEG, TIFF, WebP, BMP or Netpbm format", source));
}

std::int64_t big_endian(std::string_view bytes, std::size_t start, std::size_t count) {
  std::int64_t value = 0;
  for (const char byte : bytes.substr(std::min(start, bytes.size()), count)) {
    value = value * 256 + static_cast<unsigned char>(byte);
  }
  return value;
}

std::int64_t little_endian(std::string_view bytes, std::size_t start, std::size_t count) {
  const std::string_view part = bytes.substr(std::min(start, bytes.size()), count);
  return big_endian(std::string(part.rbegin(), part.rend()), 0, count);
}

std::vector<std::uint8_t> to_interleaved(const Image& image) {
  const std::vector<std::uint8_t> planes = to_bytes(image);
  const std::size_t plane = planes.size() / image.shape.channels;
  const std::size_t channels = image.shape.channels == 3 ? 3 : 1;
  std::vector<std::uint8_t> samples(plane * channels);
  for (std::size_t channel = 0; channel < channels; ++channel) {
    for (std::size_t i = 0; i < plane; ++i) {
      samples[i * channels + channel] = planes[channel * plane + i];
    }
  }
  return samples;
}

int exif_orientation(std::string_view exif) {
  constexpr int kOrientationTag = 0x112;
  constexpr int kEntryBytes = 12;
  exif.remove_prefix(exif.starts_with("Exif") ? std::min<std::size_t>(6, exif.size()) : 0);
  const auto number = exif.starts_with("II") ? little_endian : big_endian;
  const std::int64_t directory = number(exif, 4, 4);
  for (std::int64_t i = 0; i < number(exif, directory, 2); ++i) {
    if (const std::int64_t at = directory + 2 + i * kEntryBytes;
        number(exif, at, 2) == kOrientationTag) {
      return static_cast<int>(number(exif, at + 8, 2));
    }
  }
  return 1;
}

BytePicture::BytePicture(Shape size, int stored, int orientation)
    : shape(size),
      samples(new std::uint8_t[std::size_t{1} * size.height * size.width * stored]),
      row_step(std::ptrdiff_t{1} * size.width * stored),
      column_step(stored) {
  const Turn turn(orientation);
  if (turn.rows_reversed) {
    origin += (size.height - 1) * std::exchange(row_step, -row_step);
  }
  if (turn.columns_reversed) {
    origin += (size.width - 1) * std::exchange(column_step, -column_step);
  }
  if (turn.transposed) {
    std::swap(row_step, column_step);
    std::swap(shape.height, shape.width);
  }
}

void BytePicture::read_channel(int channel, float* values) const {
  for (int row = 0; row < shape.height; ++row) {
    const std::uint8_t* first = samples.get() + origin + row * row_step + channel;
    for (int column = 0; column < shape.width; ++column) {
      *values++ = static_cast<float>(first[column * column_step]) / 255;
    }
  }
}

Image upright(Image image, int orientation) {
  if (orientation < 2 || orientation > 8) {
    return image;
  }
  const auto [channels, height, width] = image.shape;
  const auto [transposed, rows_reversed, columns_reversed] = Turn(orientation);
  Image result(transposed ? Shape{channels, width, height} : image.shape);
  for (int channel = 0; channel < channels; ++channel) {
    for (int row = 0; row < height; ++row) {
      for (int column = 0; column < width; ++column) {
        const int down = rows_reversed ? height - 1 - row : row;
        const int across = columns_reversed ? width - 1 - column : column;
        result.at(channel, transposed ? across : down, transposed ? down : across) =
            image.at(channel, row, column);
      }
    }
  }
  return result;
}

}  // namespace r2b2
