// oneDNN's convolutions are planned for one size, and may round differently at another. This kernel
// computes any rectangle of the output, and always adds a pixel's products in the same order.

#include "graph/convolution.hpp"

#include <cmath>
#include <limits>
#include <new>
#include <utility>

#include "graph/thin_convolution.hpp"
#include "graph/winograd.hpp"

// Arrays of vectors need a size that is known in advance.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
// Highway compiles this file once for each instruction set, and picks one at run time.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "graph/convolution.cpp"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

#include "graph/partial_store.hpp"

HWY_BEFORE_NAMESPACE();
namespace r2b2::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, PackedConvolution::kBlock>;
constexpr int kLanes = hn::MaxLanes(Floats());

/// Computes `kVectors` vectors of channels for `kPixels` pixels, with all sums in registers.
template <int kVectors, int kPixels, int kRun>
HWY_NOINLINE void convolve_tile(const PackedConvolution& layer, int channel,
                                const float* const* windows, float* const* results) {
  const Floats tag;
  const float* inputs[kPixels];
  std::copy_n(windows, kPixels, inputs);
  const float* weights[kVectors];
  hn::Vec<Floats> sums[kPixels][kVectors];
  for (int v = 0; v < kVectors; ++v) {
    weights[v] = layer.rows(channel + v * kLanes);
    for (int p = 0; p < kPixels; ++p) {
      sums[p][v] = hn::Load(tag, weights[v]);
    }
  }
  std::ptrdiff_t row = PackedConvolution::kBlock;
  for (const std::ptrdiff_t run : layer.runs) {
#pragma GCC unroll 8
    for (int p = 0; p < kPixels; ++p) {
      inputs[p] += run;
    }
#pragma GCC unroll 8
    for (int i = 0; i < kRun; ++i, row += PackedConvolution::kBlock) {
#pragma GCC unroll 8
      for (int p = 0; p < kPixels; ++p) {
        const auto value = hn::Set(tag, inputs[p][i]);
        for (int v = 0; v < kVectors; ++v) {
          sums[p][v] = hn::MulAdd(value, hn::Load(tag, weights[v] + row), sums[p][v]);
        }
      }
    }
  }
  const auto floor = hn::Set(tag, layer.relu ? 0 : -std::numeric_limits<float>::infinity());
  const auto ceiling = hn::Set(tag, layer.ceiling);
  const int wanted = layer.output.shape.channels - channel;
#pragma GCC unroll 8
  for (int p = 0; p < kPixels; ++p) {
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) {
      // Unlike Max, this keeps NaN on every processor.
      auto result = hn::IfThenElse(hn::Lt(sums[p][v], floor), floor, sums[p][v]);
      result = hn::IfThenElse(hn::Gt(result, ceiling), ceiling, result);
      if (v < kVectors - 1 || wanted >= kVectors * kLanes) {
        hn::StoreU(result, tag, results[p] + channel + v * kLanes);
      } else {
        store_first(wanted - v * kLanes, result, tag, results[p] + channel + v * kLanes);
      }
    }
  }
}

template <int kVectors, int kPixels>
auto tile_for(int run) {
  return run == PackedConvolution::kLongRun
             ? convolve_tile<kVectors, kPixels, PackedConvolution::kLongRun>
         : run == PackedConvolution::kShortRun
             ? convolve_tile<kVectors, kPixels, PackedConvolution::kShortRun>
             : convolve_tile<kVectors, kPixels, 1>;
}

template <int kVectors, int kPixels>
void convolve_channels(const PackedConvolution& layer, int channel, float* frame, Region region) {
  constexpr int kFewPixels = 4;
  const auto tile = tile_for<kVectors, kPixels>(layer.run);
  const auto small_tile = tile_for<kVectors, kFewPixels>(layer.run);
  const SlidingWindow& window = layer.window;
  const int window_step = window.stride[1] * layer.input.shape.channels;
  const int result_step = layer.output.shape.channels;
  const float* windows[kPixels];
  float* results[kPixels];
  int count = 0;
  for (int row = region.top; row < region.bottom; ++row) {
    std::ptrdiff_t from = layer.input.at(row * window.stride[0] - window.padding[0],
                                         region.left * window.stride[1] - window.padding[1]);
    std::ptrdiff_t to = layer.output.at(row, region.left);
    for (int column = region.left; column < region.right; ++column) {
      windows[count] = frame + std::exchange(from, from + window_step);
      results[count] = frame + std::exchange(to, to + result_step);
      if (++count == kPixels) {
        tile(layer, channel, windows, results);
        count = 0;
      }
    }
  }
  if (count > 0) {
    // The last tile is filled up with its last pixel.
    std::fill(windows + count, windows + kPixels, windows[count - 1]);
    std::fill(results + count, results + kPixels, results[count - 1]);
    (count > kFewPixels ? tile : small_tile)(layer, channel, windows, results);
  }
}

void convolve(const PackedConvolution& layer, float* frame, Region region) {
  // AVX-512 has 32 registers, and the others 16.
  constexpr int kMostVectors = kLanes == 16 ? 4 : 2;
  const int channels = layer.output.shape.channels;
  for (int channel = 0; channel < channels;) {
    const int vectors = (channels - channel + kLanes - 1) / kLanes;
    if (kMostVectors > 3 && (vectors == 3 || vectors == 6)) {
      convolve_channels<3, 8>(layer, channel, frame, region);
      channel += 3 * kLanes;
    } else if (vectors >= kMostVectors) {
      convolve_channels<kMostVectors, 6>(layer, channel, frame, region);
      channel += kMostVectors * kLanes;
    } else if (kMostVectors > 2 && vectors >= 2) {
      convolve_channels<2, 8>(layer, channel, frame, region);
      channel += 2 * kLanes;
    } else {
      convolve_channels<1, 8>(layer, channel, frame, region);
      channel += kLanes;
    }
  }
}

}  // namespace r2b2::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace r2b2 {

HWY_EXPORT(convolve);

namespace {

class Convolution : public Layer {
 public:
  explicit Convolution(PackedConvolution packed) : packed_(std::move(packed)) {}

  [[nodiscard]] Region reach(Region changed) const override {
    return reach_of(packed_.window, changed, packed_.output.shape);
  }

  void compute(float* frame, Region region) const override {
    // The kernel walks over the region once for each block of channels. Where the weights are few,
    // it is faster on bands of rows that stay in the cache between the walks.
    constexpr int kValuesInBand = 1 << 15;
    const int channels = packed_.output.shape.channels;
    const int row = (region.right - region.left) * (channels + packed_.input.shape.channels);
    const int rows = packed_.taps() * channels > kValuesInBand
                         ? region.bottom
                         : kValuesInBand / std::max(row, 1) + 1;
    for (int top = region.top; top < region.bottom; top += rows) {
      const Region band = region & Region{top, region.left, top + rows, region.right};
      HWY_DYNAMIC_DISPATCH(convolve)(packed_, frame, band);
    }
  }

 private:
  PackedConvolution packed_;
};

}  // namespace

PackedConvolution::PackedConvolution(const FeatureMap& from, const FeatureMap& to,
                                     const ConvolutionSpec& spec)
    : input(from), output(to), window(spec.window), relu(spec.relu), ceiling(spec.ceiling) {
  const int width = window.size[1] * input.shape.channels;
  run = width % kLongRun == 0 ? kLongRun : width % kShortRun == 0 ? kShortRun : 1;
  std::ptrdiff_t last = 0;
  for (int row = 0; row < window.size[0]; ++row) {
    for (int i = 0; i < width; i += run) {
      const std::ptrdiff_t start = row * input.row_step() + i;
      runs.push_back(start - std::exchange(last, start));
    }
  }
  const int channels = output.shape.channels;
  const std::size_t count = (taps() + 1) * hwy::RoundUpTo(channels, kBlock);
  values = hwy::AllocateAligned<float>(count);
  if (!values) {
    throw std::bad_alloc();
  }
  std::fill_n(values.get(), count, 0.0F);
  const float* weight = spec.weights;
  for (int channel = 0; channel < channels; ++channel) {
    float* column = rows(channel);
    column[0] = spec.biases[channel];
    for (std::size_t row = 1; row <= taps(); ++row) {
      column[row * kBlock] = *weight++;
    }
  }
}

std::unique_ptr<Layer> convolution_layer(const FeatureMap& input, const FeatureMap& output,
                                         const ConvolutionSpec& spec) {
  if (std::isinf(spec.ceiling)) {  // Only the general kernel has a ceiling.
    if (WinogradConvolution::suits(input, output, spec.window)) {
      return winograd_layer(input, output, spec);
    }
    if (std::unique_ptr<Layer> thin = thin_convolution_layer(input, output, spec)) {
      return thin;
    }
  }
  return std::make_unique<Convolution>(PackedConvolution(input, output, spec));
}

}  // namespace r2b2
#endif
