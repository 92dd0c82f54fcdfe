#include <fmt/core.h>

#include <csetjmp>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <span>
// jpeglib.h needs FILE and size_t from the headers above.
#include <jpeglib.h>

#include "data/image/image_file.hpp"
#include "image/codecs/codecs.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// Refuses a truncated file, whose rest libjpeg would silently fill with gray, and a file with too
/// many scans: each may be a dozen bytes, but costs a pass over the whole picture. Returns the EXIF
/// block.
std::string_view checked_markers(const PictureFile& file) {
  constexpr int kMostScans = 100;
  const std::string_view bytes = file.bytes;
  std::string_view exif;
  int scans = 0;
  for (std::size_t at = 2; (at = bytes.find('\xff', at)) != std::string_view::npos;) {
    const std::int64_t marker = big_endian(bytes, at + 1, 1);
    if (marker == 0xd9) {
      return exif;
    }
    if (marker >= 0xc0 && marker <= 0xcf && (marker == 0xc0 || marker % 4 != 0)) {
      require_sane_size(big_endian(bytes, at + 5, 2), big_endian(bytes, at + 7, 2), file.source,
                        file.max_pixels);
    }
    if (marker == 0xda && ++scans > kMostScans) {
      throw InputError(
          fmt::format("{} has more than the limit of {} scans", file.source, kMostScans));
    }
    const bool has_length = marker >= 0xc0 && marker != 0xff && (marker < 0xd0 || marker > 0xd9);
    const std::string_view segment =
        bytes.substr(at, has_length ? 2 + big_endian(bytes, at + 2, 2) : 1);
    if (marker == 0xe1 && exif.empty() && segment.find("Exif") == 4) {
      exif = segment.substr(4);
    }
    at += segment.size();
  }
  throw InputError(fmt::format("{} is an incomplete JPEG file", file.source));
}

/// Handles libjpeg's errors, which leave the library by longjmp.
class JpegErrors {
 public:
  template <class State>
  explicit JpegErrors(State& state) {
    state.err = jpeg_std_error(&manager_);
    state.client_data = &jump_;
    manager_.error_exit = [](j_common_ptr common) {
      std::longjmp(*static_cast<std::jmp_buf*>(common->client_data), 1);
    };
    manager_.output_message = [](j_common_ptr /*common*/) {};
  }

  /// Runs `calls`, and returns false if libjpeg fails. longjmp skips destructors, so `calls` must
  /// hold no object that has one.
  template <class Calls>
  [[gnu::noinline]] bool attempt(const Calls& calls) {
    if (setjmp(jump_) != 0) {
      return false;
    }
    calls();
    return true;
  }

 private:
  jpeg_error_mgr manager_{};
  std::jmp_buf jump_{};
};

/// Converts CMYK to RGB in place. JPEG files store CMYK inverted, as Adobe's programs do.
void inks_to_rgb(std::span<std::uint8_t> samples) {
  for (std::size_t pixel = 0; pixel < samples.size(); pixel += 4) {
    for (std::size_t i = pixel; i < pixel + 3; ++i) {
      samples[i] = (samples[i] * samples[pixel + 3] + 127) / 255;
    }
  }
}

}  // namespace

BytePicture decode_jpeg_bytes(const PictureFile& file, JpegDepth depth) {
  const int orientation = exif_orientation(checked_markers(file));
  jpeg_decompress_struct state{};
  JpegErrors errors(state);
  const std::unique_ptr<jpeg_decompress_struct, void (*)(j_decompress_ptr)> owner(
      &state, jpeg_destroy_decompress);
  if (!errors.attempt([&] {
        jpeg_create_decompress(&state);
        jpeg_mem_src(&state, reinterpret_cast<const unsigned char*>(file.bytes.data()),
                     file.bytes.size());
        jpeg_read_header(&state, TRUE);
      })) {
    file.refuse();
  }
  file.require_size(state.image_height, state.image_width);
  const int stored =
      state.num_components == 1 || state.num_components == 4 ? state.num_components : 3;
  state.out_color_space = stored == 1 ? JCS_GRAYSCALE : stored == 4 ? JCS_CMYK : JCS_RGB;
  state.scale_denom = depth == JpegDepth::kWhole ? 1 : 8;
  if (!errors.attempt([&] { jpeg_start_decompress(&state); })) {
    file.refuse();
  }
  BytePicture picture({std::min(stored, 3), static_cast<int>(state.output_height),
                       static_cast<int>(state.output_width)},
                      stored, orientation);
  std::uint8_t* const samples = picture.samples.get();
  const std::size_t row_bytes = std::size_t{state.output_width} * stored;
  if (depth == JpegDepth::kWhole && !errors.attempt([&] {
        while (state.output_scanline < state.output_height) {
          JSAMPROW row = samples + state.output_scanline * row_bytes;
          jpeg_read_scanlines(&state, &row, 1);
        }
      })) {
    file.refuse();
  }
  if (depth == JpegDepth::kWhole && stored == 4) {
    inks_to_rgb({samples, row_bytes * state.output_height});
  }
  return picture;
}

Image decode_jpeg(const PictureFile& file) {
  const BytePicture picture = decode_jpeg_bytes(file);
  Image image(picture.shape);
  for (int channel = 0; channel < image.shape.channels; ++channel) {
    picture.read_channel(channel, &image.at(channel, 0, 0));
  }
  return image;
}

std::string encode_jpeg(const Image& image, int quality) {
  std::vector<std::uint8_t> samples = to_interleaved(image);
  const std::size_t row_bytes = samples.size() / image.shape.height;
  jpeg_compress_struct state{};
  JpegErrors errors(state);
  unsigned char* bytes = nullptr;
  unsigned long size = 0;
  const bool done = errors.attempt([&] {
    jpeg_create_compress(&state);
    jpeg_mem_dest(&state, &bytes, &size);
    state.image_height = image.shape.height;
    state.image_width = image.shape.width;
    state.input_components = image.shape.channels == 3 ? 3 : 1;
    state.in_color_space = image.shape.channels == 3 ? JCS_RGB : JCS_GRAYSCALE;
    jpeg_set_defaults(&state);
    jpeg_set_quality(&state, quality, TRUE);
    jpeg_start_compress(&state, TRUE);
    while (state.next_scanline < state.image_height) {
      JSAMPROW row = &samples[state.next_scanline * row_bytes];
      jpeg_write_scanlines(&state, &row, 1);
    }
    jpeg_finish_compress(&state);
  });
  jpeg_destroy_compress(&state);
  const std::unique_ptr<unsigned char, decltype(&std::free)> owner(bytes, std::free);
  if (!done) {
    throw InputError(fmt::format("JPEG can't hold a {} image", to_string(image.shape)));
  }
  return {bytes, bytes + size};
}

}  // namespace r2b2
