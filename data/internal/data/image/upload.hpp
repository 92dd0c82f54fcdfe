#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "r2b2/dataset.hpp"

// Pictures from a server's clients. A small file can unpack to gigabytes.
namespace r2b2 {

/// Called with the number of bytes that some work is about to allocate. It may block until they are
/// available, or throw.
using ReserveBytes = std::function<void(std::size_t bytes)>;

/// The peak memory that `fitted` needs for an image of that size, including the image itself.
std::size_t bytes_to_fit(std::int64_t height, std::int64_t width, Shape shape,
                         const DatasetOptions& options);

/// Decodes a PNG or JPEG, with the result of `decode_image` and then `fitted`. `reserve` is called
/// once the header has been read. With `resize` or `crop`, a JPEG is never held whole as floats.
/// Throws InputError.
Image decode_upload(std::string_view bytes, std::int64_t max_pixels, Shape shape,
                    const DatasetOptions& options, const ReserveBytes& reserve);

}  // namespace r2b2
