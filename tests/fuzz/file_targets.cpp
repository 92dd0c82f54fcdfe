#include <algorithm>

#include "data/image/image_file.hpp"
#include "data/support/files.hpp"
#include "defense/defenses.hpp"
#include "fuzz/targets.hpp"
#include "r2b2/error.hpp"
#include "runtimes/onnx/onnx_file.hpp"
#include "support/temporary_folder.hpp"
#include "support/tiny_kit.hpp"

namespace r2b2::fuzz {
namespace {

using std::string_literals::operator""s;

void read_picture(std::string_view bytes) {
  const Image image = decode_image(bytes, "the picture", 1 << 16);
  ensure(std::ssize(image.pixels) == image.shape.size() && image.shape.size() > 0 &&
             std::all_of(image.pixels.begin(), image.pixels.end(),
                         [](float value) { return value >= 0 && value <= 1; }),
         "a picture has pixels, from 0 to 1");
}

/// Each number in `width` little-endian bytes.
std::string little_endian(std::size_t width, std::initializer_list<std::uint32_t> numbers) {
  std::string bytes;
  for (const std::uint32_t number : numbers) {
    bytes.append(reinterpret_cast<const char*>(&number), width);
  }
  return bytes;
}

/// Of 2 x 2 pixels.
std::string bmp_of(std::uint32_t bits, const std::string& palette, const std::string& rows) {
  const auto start = static_cast<std::uint32_t>(54 + palette.size());
  const auto size = static_cast<std::uint32_t>(rows.size());
  return "BM" + little_endian(4, {start + size, 0, start, 40, 2, 2}) + little_endian(2, {1, bits}) +
         little_endian(4, {0, size, 0, 0, static_cast<std::uint32_t>(palette.size() / 4), 0}) +
         palette + rows;
}

/// Of 2 x 2 gray pixels in one strip.
std::string small_tiff() {
  std::string file = "II*\0"s + little_endian(4, {12}) + "abcd" + little_endian(2, {8});
  for (const auto& [tag, value] : std::initializer_list<std::pair<std::uint32_t, std::uint32_t>>{
           {256, 2}, {257, 2}, {258, 8}, {259, 1}, {262, 1}, {273, 8}, {278, 2}, {279, 4}}) {
    file += little_endian(2, {tag, 3}) + little_endian(4, {1, value});
  }
  return file + little_endian(4, {0});
}

std::vector<std::string> picture_seeds() {
  return {encode_png(Image({3, 2, 2}, 0.5F)),
          encode_jpeg(Image({1, 2, 2}, 0.5F), 50),
          bmp_of(24, "", std::string(16, 'a')),
          bmp_of(8, "abc\0def\0"s, "\0\1\0\0\1\0\0\0"s),
          small_tiff(),
          "P2\n# gray\n2 1\n9\n0 9\n",
          "P6 1 1 65535\naabbcc"};
}

void read_onnx(std::string_view bytes) {
  static const TemporaryFolder kFolder;
  write_file(kFolder / "w.bin", "0123456789ab");
  write_file(kFolder / "m.onnx", bytes);
  read_onnx_file(kFolder / "m.onnx");
}

std::vector<std::string> onnx_seeds() {
  const auto entry = [](const std::string& key, const std::string& value) {
    return wire_field(13, wire_field(1, key) + wire_field(2, value));
  };
  const std::string weights =
      entry("location", "w.bin") + entry("offset", "4") + entry("length", "8");
  return {"\x08\x08" + wire_field(7, wire_field(5, weights + "\x70\1")) +
          wire_field(8, "\x10\x11")};
}

/// The bytes lack their checksum, which would stop every mutant.
void read_kit(std::string_view bytes) {
  const KitWeights weights = decode_kit(std::string(bytes) + sha256(bytes), "the kit");
  const auto [channels, height, width] = weights.shape;
  if (1.0 * channels * height * width > 4096) {
    return;
  }
  const DefenderKit kit = make_kit(weights);
  const Image gray(weights.shape, 0.25F);
  try {
    ensure(kit.purifier(gray).shape == gray.shape, "a purifier keeps the shape");
    ensure(!kit.witness || !kit.witness->classify(gray).rejected(), "a witness answers");
    const auto model = make_classifier(gray.shape, 3, [](const Image& image) {
      return std::vector{image.pixels.front(), image.pixels.back(), 0.3F};
    });
    ensure(!behind_first_line(model, {.kit = kit, .seed = 0})->classify(gray).rejected(),
           "a kit's moves lead to an answer");
  } catch (const ModelError&) {
    return;  // Finite weights may overflow.
  }
}

std::vector<std::string> kit_seeds() {
  const auto seed_of = [](const KitWeights& kit) {
    const std::string file = encode_kit(kit);
    return file.substr(0, file.size() - sha256("").size());
  };
  const KitWeights plain = tiny_kit({3, 9, 7}, 3);
  KitWeights with_moves = plain;
  MovePlan& plan = with_moves.moves.emplace(plan_for_any_photo());
  plan.threshold = 0;
  plan.strong_calibration = {std::vector(9, 0.25F), {0, 1, -1}};
  return {seed_of(plain), seed_of(with_moves)};
}

}  // namespace

Target kit_target() { return {"kit", read_kit, kit_seeds}; }
Target picture_target() { return {"picture", read_picture, picture_seeds}; }
Target onnx_target() { return {"onnx", read_onnx, onnx_seeds}; }

}  // namespace r2b2::fuzz
