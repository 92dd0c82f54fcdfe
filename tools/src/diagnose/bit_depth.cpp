#include "diagnose/bit_depth.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/image/crop.hpp"
#include "data/support/text.hpp"
#include "diagnose/remedy.hpp"

namespace r2b2 {
namespace {

/// The most bits that any image uses, in a sample spread over the data. For ordinary data, the
/// first image already gives 16 and ends the search.
int depth_in_use(const Dataset& data, const Monitor& monitor) {
  constexpr int kMostImages = 500;
  const Dataset stored = unfitted(data);
  int bits = 0;
  for (int i = 0; i < data.size() && bits < 16; i += 1 + (data.size() - 1) / kMostImages) {
    monitor.check_stop();
    try {
      bits = std::max(bits, bits_in_use(stored.image(i)));
    } catch (const InputError&) {
      continue;  // Leave the error to the run, which may never read this file.
    }
  }
  return bits == 0 ? 16 : bits;
}

}  // namespace

std::optional<UnusedBits> find_unused_bits(const LabeledData& loaded, bool opaque,
                                           const Monitor& monitor) {
  const int bits = loaded.bit_depth ? 16 : depth_in_use(loaded.stated, monitor);
  if (bits == 16) {
    return std::nullopt;
  }
  const int white = (1 << bits) - 1;
  UnusedBits found{fmt::format(
      "the images have 16 bits, but use only {0}, so they are nearly black, and epsilon is large "
      "beside them. With --bit-depth {0} the value {1} is white; --bit-depth 16 keeps them as they "
      "are.",
      bits, white)};
  if (opaque) {
    return found;
  }
  const PixelSearch search(loaded, monitor);
  Framing brighter = search.as_requested();
  for (Image& image : brighter.images) {
    for (float& pixel : image.pixels) {
      pixel = std::min(pixel * 65535 / static_cast<float>(white), 1.0F);
    }
  }
  const ModelOptions& conventions = loaded.model.conventions;
  const Agreement now = agreement(search.guesses(search.as_requested(), conventions), loaded.map);
  const Agreement then = agreement(search.guesses(brighter, conventions), loaded.map);
  found.harms_the_model = !is_healthy(now) && then.accuracy >= now.accuracy;
  found.text += fmt::format(" Clean accuracy is {} with the first, and {} with the second.",
                            percent(then.accuracy), percent(now.accuracy));
  return found;
}

}  // namespace r2b2
