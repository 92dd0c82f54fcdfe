#include "data/image/crop.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <deque>
#include <map>
#include <mutex>

#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "image/picture_files.hpp"
#include "image/resampling.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

constexpr float kSixteenBitWhite = 65535;

bool is_eight_bit(const Image& image) { return from_bytes(image.shape, to_bytes(image)) == image; }
bool is_eight_bit(const BytePicture& /*picture*/) { return true; }

/// With the options' `crop`, torchvision's `Resize(floor(side / crop))` and then `CenterCrop`. For
/// a result that is not square, the picture is scaled until it covers both sides. Without, it is
/// stretched whole.
template <class Picture>
Image in_frame(const Picture& image, int height, int width, const DatasetOptions& options) {
  using enum DatasetOptions::CropMode;
  const double share = options.crop.value_or(1);
  const auto mode = options.crop ? options.crop_mode.value_or(kCenter) : kSquash;
  const bool squashes = mode == kSquash || mode == kSquashFloor;
  const bool floors = mode == kCenterFloor || mode == kSquashFloor;
  require_crop_share(share);
  // 224 / (224 / 232) must not round down to 231.
  const auto widened = [&](int side) { return std::floor(side / share + 1e-9); };
  const auto window = [&](int kept, double size, int other_kept, double other_size) {
    const double covering = squashes ? 0 : std::floor(widened(other_kept) * size / other_size);
    const double scaled = std::max(widened(kept), covering);
    const double half = (scaled - kept) / 2;
    return AxisWindow{scaled, floors ? std::floor(half) : std::nearbyint(half), kept};
  };
  const int rows = image.shape.height;
  const int columns = image.shape.width;
  return resampled(image, window(height, rows, width, columns),
                   window(width, columns, height, rows),
                   options.interpolation.value_or(DatasetOptions::Interpolation::kBilinear),
                   options.interpolation && is_eight_bit(image));
}

/// Caches each image after it is first made. Past 1 GiB, the oldest are evicted.
class ImageCache {
 public:
  Image get(int index, const std::function<Image()>& make) {
    constexpr std::size_t kMostValues = 1 << 28;
    std::unique_lock lock(mutex_);
    const auto [found, is_new] = entries_.try_emplace(index, std::make_shared<Entry>());
    const std::shared_ptr<Entry> entry = found->second;
    if (is_new) {
      order_.push_back(index);
    }
    lock.unlock();
    const std::scoped_lock making(entry->mutex);
    if (entry->image.pixels.empty()) {
      entry->image = make();
      lock.lock();
      for (; order_.size() > 1 + kMostValues / entry->image.pixels.size(); order_.pop_front()) {
        entries_.erase(order_.front());
      }
    }
    return entry->image;
  }

 private:
  struct Entry {
    std::mutex mutex;
    Image image;
  };

  std::mutex mutex_;
  std::map<int, std::shared_ptr<Entry>> entries_;
  std::deque<int> order_;
};

/// A named functor and not a lambda, so that `unfitted` can find it with `std::function::target`.
struct FittedImages {
  std::function<Image(int)> original;
  Shape shape;
  DatasetOptions options;
  std::string name;
  std::shared_ptr<ImageCache> cache = std::make_shared<ImageCache>();

  Image operator()(int index) const {
    if (const auto* files = original.target<PictureFiles>()) {
      files->require_unchanged(index);
      return cache->get(index, [&] { return files->fitted_to(index, shape, options); });
    }
    return fitted(original(index), shape, options, fmt::format("image {} of {}", index, name));
  }
};

}  // namespace

void require_crop_share(double share) {
  constexpr double kSmallest = 0.05;
  if (!(share >= kSmallest && share <= 1)) {
    throw InputError(
        fmt::format("crop is {}, but must be a share from {} to 1. For Resize(256) and "
                    "CenterCrop(224), give 224/256, which is 0.875.",
                    share, kSmallest));
  }
}

Image framed(const BytePicture& picture, Shape shape, const DatasetOptions& options) {
  return in_frame(picture, shape.height, shape.width, options);
}

int bits_in_use(const Image& image) {
  constexpr float kStepOfEightBits = 257;
  const float highest = std::round(std::ranges::max(image.pixels) * kSixteenBitWhite);
  const auto has_steps = [&](float step) {
    return std::ranges::all_of(image.pixels, [&](float pixel) {
      const float steps = pixel * kSixteenBitWhite / step;
      return std::abs(steps - std::round(steps)) * step < 0.01F;
    });
  };
  if (highest > 0 && (!has_steps(1) || has_steps(kStepOfEightBits))) {
    return 16;
  }
  const int bits = static_cast<int>(std::bit_width(static_cast<unsigned>(highest)));
  return bits == 0 ? 0 : std::max(bits + bits % 2, 8);
}

Image at_bit_depth(Image image, int bits, const std::string& source) {
  if (bits == 16) {
    return image;
  }
  const float white = std::exp2(static_cast<float>(bits)) - 1;
  if (const float highest = std::round(std::ranges::max(image.pixels) * kSixteenBitWhite);
      highest > white) {
    throw InputError(fmt::format("{} has the 16-bit value {}, but --bit-depth {} ends at {}",
                                 source, highest, bits, white));
  }
  for (float& pixel : image.pixels) {
    pixel = std::round(pixel * kSixteenBitWhite) / white;
  }
  return image;
}

Image fitted(Image image, Shape shape, const DatasetOptions& options, const std::string& source) {
  image = at_bit_depth(std::move(image), options.bit_depth.value_or(16), source);
  if (is_framed(options)) {
    image = in_frame(image, shape.height, shape.width, options);
  }
  return conformed(std::move(image), shape, options.resize, source);
}

Dataset fitted(Dataset data, const DatasetOptions& options) {
  data.shape = options.shape.value_or(data.shape);
  data.image = FittedImages{data.image, data.shape, options, data.name};
  data.image(0);  // A wrong size shows now, not in the middle of the work.
  return data;
}

bool has_picture_files(const Dataset& data) {
  return unfitted(data).image.target<PictureFiles>() != nullptr;
}

PictureSource source_of(const Dataset& data, int index) {
  constexpr std::size_t kDigits = 16;
  const auto* fitted_images = data.image.target<FittedImages>();
  const auto& stored = fitted_images != nullptr ? fitted_images->original : data.image;
  PictureSource source;
  if (const auto* files = stored.target<PictureFiles>()) {
    source = files->source_of(index);
  } else {
    const std::vector<float> pixels = stored(index).pixels;
    source.checksum =
        sha256({reinterpret_cast<const char*>(pixels.data()), pixels.size() * sizeof(float)});
  }
  source.checksum.resize(kDigits);
  return source;
}

Dataset unfitted(Dataset data) {
  if (const auto* images = data.image.target<FittedImages>()) {
    data.image = std::function(images->original);
  }
  return data;
}

}  // namespace r2b2
