#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

#include "r2b2/image.hpp"

namespace r2b2 {

inline constexpr std::int64_t kMaxPixels = std::int64_t{1} << 26U;

/// Throws InputError for an image of more than `limit` pixels.
void require_sane_size(std::int64_t height, std::int64_t width, const std::string& source,
                       std::int64_t limit = kMaxPixels);

/// Whether the name has the extension of a picture or of a .npy file, in any case.
bool is_image_name(const std::filesystem::path& path);
/// Whether a file starts as a picture does. One that is named as an image counts anyway, so that a
/// damaged picture is an error, and is not passed over.
bool is_image_file(const std::filesystem::path& path);
bool is_png_or_jpeg(std::string_view bytes);

/// Gray or RGB, upright by its EXIF tag. Alpha is dropped, as Pillow's `convert` does.
Image decode_image(std::string_view bytes, const std::string& source,
                   std::int64_t max_pixels = kMaxPixels);
/// A picture, or a .npy file of one image.
Image read_image(const std::filesystem::path& path);

std::string encode_png(const Image& image);
std::string encode_jpeg(const Image& image, int quality);

/// Converts between gray and RGB as `shape` needs. Another size is an InputError unless `resize`.
Image conformed(Image image, Shape shape, bool resize, const std::string& source);

}  // namespace r2b2
