#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "r2b2/image.hpp"

// Plain operations on images that attacks, defenses and training share.
namespace r2b2 {

Image from_bytes(Shape shape, std::span<const std::uint8_t> bytes);
std::vector<std::uint8_t> to_bytes(const Image& image);

Image clamp_to_unit(Image image);
/// False for NaN too.
bool is_in_unit_range(const Image& image);

/// Clamps rounding noise into [0, 1]. Throws InputError, naming `source`, for NaN or for a value
/// that is further out.
void require_unit_range(Image& image, std::string_view source);

/// `base + scale * step`, not clamped.
Image add_scaled(Image base, double scale, const Image& step);
Image difference(const Image& a, const Image& b);
double l1_distance(const Image& a, const Image& b);
double rms_distance(const Image& a, const Image& b);

/// Moves the picture down and right, repeating the edge.
Image shifted(const Image& image, int rows, int columns);
Image mirrored(const Image& image);
/// The mean over a square of side `2 * radius + 1` around each pixel.
Image box_blurred(const Image& image, int radius);
/// By area when shrinking and bilinear when enlarging.
Image resized(const Image& image, int height, int width);

}  // namespace r2b2
