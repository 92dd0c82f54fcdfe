#pragma once

#include <string>
#include <vector>

#include "r2b2/dataset.hpp"

namespace r2b2 {

/// In the order of `DatasetOptions::Interpolation`.
inline std::vector<std::string> interpolation_names() {
  return {"nearest", "lanczos", "bilinear", "bicubic", "box", "hamming"};
}

/// Throws InputError unless `share` is a share of a side.
void require_crop_share(double share);

/// The usual depth (8, 10, 12, 14 or 16 bits) that holds the values of a 16-bit image. 0 for a
/// black one, and 16 for one that has no 16-bit values.
int bits_in_use(const Image& image);
/// A 16-bit image with white at the highest value of so many bits. Throws InputError if it has
/// more.
Image at_bit_depth(Image image, int bits, const std::string& source);

/// The image at `shape`, by the `crop` or the `resize` of the options, and at their `bit_depth`.
Image fitted(Image image, Shape shape, const DatasetOptions& options, const std::string& source);
/// The same for each image, as it is read, at the shape of the options or else the data set's own.
/// Pictures from files are kept, so that each is decoded once.
Dataset fitted(Dataset data, const DatasetOptions& options);
/// Undoes `fitted`: each image comes at the size that it is stored in.
Dataset unfitted(Dataset data);

bool has_picture_files(const Dataset& data);

/// Identifies an image, regardless of how it is resized or cropped for a model.
struct PictureSource {
  /// Relative to the deepest folder that holds all images. Empty for an image that has no file of
  /// its own.
  std::string file;
  /// The start of the SHA-256 of that file, or else of the pixels as they are stored.
  std::string checksum;
};

PictureSource source_of(const Dataset& data, int index);

}  // namespace r2b2
