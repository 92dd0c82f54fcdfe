#include "data/formats/npy.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstring>
#include <limits>

#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view kMagic = "\x93NUMPY";
/// NumPy's own limits.
constexpr std::size_t kMaxHeaderBytes = 10'000;
constexpr std::size_t kMaxAxes = 64;

/// The text between `open` and `close` after a key of the header's dict.
std::string_view header_field(std::string_view header, std::string_view key, char open,
                              char close) {
  const std::size_t colon = header.find(':', header.find(key));
  const std::size_t start = header.find(open, colon);
  const std::size_t end = start == std::string_view::npos ? start : header.find(close, start + 1);
  return end == std::string_view::npos ? "?" : header.substr(start + 1, end - start - 1);
}

/// 0 unless the text is a count. Python 2 wrote an "L" after it.
std::int64_t axis_size(std::string_view text) {
  std::int64_t size = 0;
  const std::string_view rest =
      text.substr(std::from_chars(text.data(), text.data() + text.size(), size).ptr - text.data());
  return size > 0 && (rest.empty() || rest == "L") ? size : 0;
}

}  // namespace

bool is_npy(const std::filesystem::path& path) { return read_start(path, kMagic.size()) == kMagic; }

NpyArray NpyArray::open(const std::filesystem::path& path) {
  require_file(path, "file");
  const std::size_t size = std::filesystem::file_size(path);
  const int descriptor = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  void* start = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  close(descriptor);
  if (start == MAP_FAILED) {
    return parse(read_file(path), path.string());
  }
  const std::shared_ptr<void> mapping(start, [size](void* address) { munmap(address, size); });
  return {mapping, {static_cast<const char*>(start), size}, path.string()};
}

NpyArray NpyArray::parse(std::string bytes, const std::string& source) {
  const auto held = std::make_shared<const std::string>(std::move(bytes));
  return {held, *held, source};
}

NpyArray::NpyArray(std::shared_ptr<const void> owner, std::string_view bytes, std::string source)
    : owner_(std::move(owner)), source_(std::move(source)) {
  if (bytes.size() < 12 || !bytes.starts_with(kMagic)) {
    throw InputError(fmt::format("{} is not a .npy file", source_));
  }
  const std::size_t length_bytes = bytes[6] == 1 ? 2 : 4;
  std::uint32_t length = 0;
  std::memcpy(&length, &bytes[8], length_bytes);
  if (length > kMaxHeaderBytes) {
    throw InputError(fmt::format("{} is damaged: its header has {} bytes, past the limit of {}",
                                 source_, length, kMaxHeaderBytes));
  }
  const std::string_view header = bytes.substr(8 + length_bytes, length);
  data_ = bytes.substr(8 + length_bytes + header.size());

  const std::string_view type = header_field(header, "descr", '\'', '\'');
  const auto known = {"b1", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"};
  if (type.size() != 3 || std::find(known.begin(), known.end(), type.substr(1)) == known.end()) {
    throw InputError(
        fmt::format("{} holds the type '{}', but only arrays of real numbers can be read", source_,
                    printable(type.substr(0, 20))));
  }
  big_endian_ = type[0] == '>';
  kind_ = type[1];
  width_ = type[2] - '0';
  fortran_order_ = header.find("True") != std::string_view::npos;

  double promised = width_;
  for (const std::string& size : split(header_field(header, "shape", '(', ')'), ",")) {
    if (!size.empty()) {
      promised *= static_cast<double>(sizes_.emplace_back(axis_size(size)));
    }
  }
  if (sizes_.size() > kMaxAxes) {
    throw InputError(
        fmt::format("{} has {} axes, past the limit of {}", source_, sizes_.size(), kMaxAxes));
  }
  if (!(promised > 0 && promised <= static_cast<double>(data_.size()))) {
    throw InputError(
        fmt::format("{} is empty, incomplete or damaged: its header promises {} bytes, "
                    "and {} follow",
                    source_, promised, data_.size()));
  }
  count_ = static_cast<std::int64_t>(promised) / width_;
}

double NpyArray::white() const {
  if (kind_ == 'f' || kind_ == 'b') {
    return 1;
  }
  return kind_ == 'u' && width_ == 2 ? 65535 : 255;
}

double NpyArray::at(std::int64_t position) const {
  if (fortran_order_) {
    std::int64_t transposed = 0;
    for (auto size = sizes_.rbegin(); size != sizes_.rend(); ++size) {
      transposed = transposed * *size + position % *size;
      position /= *size;
    }
    position = transposed;
  }
  std::array<char, 8> raw{};
  std::copy_n(&data_.at(position * width_), width_, raw.begin());
  if (big_endian_) {
    std::reverse(raw.begin(), raw.begin() + width_);
  }
  const auto bits = std::bit_cast<std::uint64_t>(raw);
  if (kind_ == 'f') {
    return width_ == 8   ? std::bit_cast<double>(bits)
           : width_ == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits))
                         : static_cast<float>(Eigen::numext::bit_cast<Eigen::half>(
                               static_cast<std::uint16_t>(bits)));
  }
  const int unused = 64 - 8 * width_;
  return kind_ == 'i' ? static_cast<double>(static_cast<std::int64_t>(bits << unused) >> unused)
                      : static_cast<double>(bits);
}

NpyImages::NpyImages(NpyArray array, bool many) : array_(std::move(array)) {
  const auto is_channels = [](std::int64_t size) { return size == 1 || size == 3; };
  std::vector<std::int64_t> sizes = array_.sizes();
  if (many && !sizes.empty()) {
    sizes.erase(sizes.begin());
  }
  if (sizes.size() == 1) {
    const std::int64_t side = std::llround(std::sqrt(sizes[0]));
    sizes = side * side == sizes[0] ? std::vector{side, side} : sizes;
  }
  if (sizes.size() == 2) {
    sizes.insert(sizes.begin(), 1);
  }
  if (sizes.size() != 3 || !(is_channels(sizes[0]) || is_channels(sizes[2]))) {
    throw InputError(
        fmt::format("{} is not shaped like images: {}CxHxW, HxWxC or HxW, with 1 or 3 "
                    "channels",
                    array_.source(), many ? "N, followed by " : ""));
  }
  channels_last_ = !is_channels(sizes[0]);
  if (channels_last_) {
    std::rotate(sizes.begin(), sizes.begin() + 2, sizes.end());
  }
  require_sane_size(sizes[1], sizes[2], array_.source());
  shape_ = {static_cast<int>(sizes[0]), static_cast<int>(sizes[1]), static_cast<int>(sizes[2])};
  if (array_.count() / shape_.size() > std::numeric_limits<int>::max()) {
    throw InputError(fmt::format("{} holds more than 2^31 - 1 images", array_.source()));
  }
}

Image NpyImages::at(int index) const {
  Image image(shape_);
  const int plane = shape_.height * shape_.width;
  const std::int64_t start = std::int64_t{index} * shape_.size();
  for (int i = 0; i < shape_.size(); ++i) {
    const int offset = channels_last_ ? i % plane * shape_.channels + i / plane : i;
    image.pixels[i] =
        static_cast<float>(array_.at(start + offset)) / static_cast<float>(array_.white());
  }
  require_unit_range(image, array_.source());
  return image;
}

std::string to_npy(std::span<const float> values, const std::vector<int>& sizes) {
  std::string header = "{'descr': '<f4', 'fortran_order': False, 'shape': (";
  for (const int size : sizes) {
    header += fmt::format("{}, ", size);
  }
  header += ")}";
  header.resize((header.size() + 10) / 64 * 64 + 53, ' ');  // The data starts at a multiple of 64.
  header += '\n';
  std::string bytes(kMagic);
  bytes += {1, 0, static_cast<char>(header.size() % 256), static_cast<char>(header.size() / 256)};
  return bytes.append(header).append(reinterpret_cast<const char*>(values.data()),
                                     values.size_bytes());
}

std::string to_npy(const Image& image) {
  return to_npy(image.pixels, {image.shape.channels, image.shape.height, image.shape.width});
}

}  // namespace r2b2
