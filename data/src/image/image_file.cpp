#include "data/image/image_file.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/formats/npy.hpp"
#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "image/codecs/codecs.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

constexpr std::string_view kPngStart = "\x89PNG\r\n\x1a\n";

Image decoded(const PictureFile& file) {
  using std::string_view_literals::operator""sv;
  const std::string_view bytes = file.bytes;
  if (bytes.starts_with(kPngStart)) {
    return decode_png(file);
  }
  if (bytes.starts_with(kJpegStart)) {
    return decode_jpeg(file);
  }
  if (bytes.starts_with("II") || bytes.starts_with("MM\0"sv)) {
    return decode_tiff(file);
  }
  if (bytes.starts_with("RIFF")) {
    return decode_webp(file);
  }
  if (bytes.starts_with("BM")) {
    return decode_bmp(file);
  }
  if (bytes.size() > 2 && bytes[0] == 'P' && bytes[1] >= '1' && bytes[1] <= '6') {
    return decode_netpbm(file);
  }
  file.refuse();
}

Image with_channels(const Image& image, int channels) {
  Image converted({channels, image.shape.height, image.shape.width});
  const std::size_t plane = image.pixels.size() / image.shape.channels;
  for (std::size_t i = 0; i < converted.pixels.size(); ++i) {
    // The luma of ITU-R 601, as Pillow and OpenCV have it.
    converted.pixels[i] = channels == 3 ? image.pixels[i % plane]
                                        : static_cast<float>(0.299 * image.pixels[i] +
                                                             0.587 * image.pixels[plane + i] +
                                                             0.114 * image.pixels[2 * plane + i]);
  }
  return converted;
}

}  // namespace

void require_sane_size(std::int64_t height, std::int64_t width, const std::string& source,
                       std::int64_t limit) {
  if (height > limit || width > limit || height * width > limit) {
    throw InputError(fmt::format("{} is {}x{} pixels, past the limit of {} million", source, height,
                                 width, limit / 1'000'000));
  }
}

bool is_image_name(const std::filesystem::path& path) {
  const auto known = {".png", ".jpg", ".jpeg", ".jfif", ".bmp", ".ppm",
                      ".pgm", ".tif", ".tiff", ".webp", ".npy"};
  return std::find(known.begin(), known.end(), lowercase(path.extension().string())) != known.end();
}

bool is_image_file(const std::filesystem::path& path) {
  using std::string_view_literals::operator""sv;
  if (std::error_code ignored;
      is_image_name(path) || !std::filesystem::is_regular_file(path, ignored)) {
    return is_image_name(path);
  }
  // These checks are stricter than the decoders', since a text file may start with "BM" or "P1"
  // too.
  constexpr std::size_t kSignature = 12;
  std::string start = read_start(path, kSignature);
  start.resize(kSignature, '?');
  const bool is_netpbm =
      start[0] == 'P' && start[1] >= '1' && start[1] <= '6' && start.find_first_of(" \r\n") == 2 &&
      start.find_first_of("#123456789", 3) == start.find_first_not_of(" \r\n", 3);
  return is_png_or_jpeg(start) || start.starts_with("II*\0"sv) || start.starts_with("MM\0*"sv) ||
         (start.starts_with("RIFF") && start.ends_with("WEBP")) ||
         (start.starts_with("BM") && start.substr(6, 4) == "\0\0\0\0"sv) || is_netpbm;
}

bool is_png_or_jpeg(std::string_view bytes) {
  return bytes.starts_with(kPngStart) || bytes.starts_with(kJpegStart);
}

Image decode_image(std::string_view bytes, const std::string& source, std::int64_t max_pixels) {
  Image image = decoded({bytes, source, max_pixels});
  require_unit_range(image, source);
  return image;
}

Image read_image(const std::filesystem::path& path) {
  require_file(path, "image");
  if (!is_npy(path)) {
    return decode_image(read_file(path, kMaxPictureBytes), path.string());
  }
  const NpyArray array = NpyArray::open(path);
  const std::vector<std::int64_t>& sizes = array.sizes();
  const NpyImages images(array, sizes.size() == 4 || (sizes.size() == 2 && sizes[0] == 1));
  if (images.count() != 1) {
    throw InputError(
        fmt::format("{} holds {} images, where one is expected", path.string(), images.count()));
  }
  return images.at(0);
}

Image conformed(Image image, Shape shape, bool resize, const std::string& source) {
  const Shape found = image.shape;
  const bool same_size = found.height == shape.height && found.width == shape.width;
  const bool convertible = found.channels == shape.channels || found.channels * shape.channels == 3;
  if (!convertible || (!same_size && !resize)) {
    throw InputError(fmt::format(
        "{} is {}, but {} is needed.{}", source, to_string(found), to_string(shape),
        convertible
            ? " Pass --resize to stretch it, or --crop 0.875 to scale it and cut out its center."
            : ""));
  }
  if (!same_size) {
    image = clamp_to_unit(resized(image, shape.height, shape.width));
  }
  return found.channels == shape.channels ? image : with_channels(image, shape.channels);
}

}  // namespace r2b2
