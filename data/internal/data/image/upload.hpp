#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "r2b2/dataset.hpp"

// Pictures from a server's clients. A small file can unpack to gigabytes.
namespace r2b2 {

/// Hears how many bytes some work is about to take, and may wait for them or throw.
using ReserveBytes = std::function<void(std::size_t bytes)>;

/// What `fitted` takes at most for an image of that size, with the image itself.
std::size_t bytes_to_fit(std::int64_t height, std::int64_t width, Shape shape,
                         const DatasetOptions& options);

/// A PNG or JPEG as `decode_image` and `fitted` give it. `reserve` is called once the header has
/// been read. A JPEG is never held whole as floats. Throws InputError.
Image decode_upload(std::string_view bytes, std::int64_t max_pixels, Shape shape,
                    const DatasetOptions& options, const ReserveBytes& reserve);

}  // namespace r2b2
