#include "graph/thin_convolution.hpp"

#include <boost/align/aligned_allocator.hpp>
#include <limits>

// Arrays of vectors need a size that is known in advance.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
// Highway compiles this file once for each instruction set, and picks one at run time.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "graph/thin_convolution.cpp"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

#include "graph/partial_store.hpp"

HWY_BEFORE_NAMESPACE();
namespace r2b2::HWY_NAMESPACE {

#if HWY_MAX_BYTES >= 32
namespace thin {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;
constexpr int kLanes = hn::MaxLanes(Floats());
/// The lanes of one output channel.
constexpr int kGroup = 4;
constexpr int kChannelsInVector = kLanes / kGroup;

/// Lane i of each group gets the sum of that group in vector i.
HWY_INLINE Vector sums_of_groups(const Vector* four) {
  const Floats tag;
  const hn::Repartition<std::uint64_t, Floats> pairs;
  const auto first = hn::BitCast(pairs, hn::InterleaveLower(tag, four[0], four[1]) +
                                            hn::InterleaveUpper(tag, four[0], four[1]));
  const auto second = hn::BitCast(pairs, hn::InterleaveLower(tag, four[2], four[3]) +
                                             hn::InterleaveUpper(tag, four[2], four[3]));
  return hn::BitCast(tag, hn::InterleaveLower(pairs, first, second)) +
         hn::BitCast(tag, hn::InterleaveUpper(pairs, first, second));
}

/// A pixel's channels take `kVectors` vectors.
template <int kVectors>
class Kernel : public Layer {
 public:
  Kernel(const FeatureMap& input, const FeatureMap& output, const ConvolutionSpec& spec)
      : input_(input), output_(output), window_(spec.window), relu_(spec.relu), weights_(kRow) {
    const int channels = output.shape.channels;
    const int width = window_.size[1] * input.shape.channels;
    for (int channel = 0; channel < channels; ++channel) {
      weights_[channel * kGroup] = spec.biases[channel];
    }
    for (int row = 0; row < window_.size[0]; ++row) {
      for (int next = 0; next < width; next += kGroup) {
        // A row's last group overlaps the one before, so that nothing outside the window is read.
        const int first = std::min(next, width - kGroup);
        groups_.push_back(row * input.row_step() + first);
        weights_.resize(weights_.size() + kRow);
        for (int channel = 0; channel < channels; ++channel) {
          const float* given = spec.weights + (channel * window_.size[0] + row) * width;
          std::copy(given + next, given + first + kGroup,
                    weights_.end() - kRow + channel * kGroup + (next - first));
        }
      }
    }
    for (int i = 0; i < kPixelsInStore * channels; ++i) {
      const int channel = i % channels;
      order_[i] = channel % kChannelsInVector * kGroup + i / channels * kVectors +
                  channel / kChannelsInVector;
    }
  }

  [[nodiscard]] Region reach(Region changed) const override {
    return reach_of(window_, changed, output_.shape);
  }

  void compute(float* frame, Region region) const override {
    const int step = window_.stride[1] * input_.shape.channels;
    for (int row = region.top; row < region.bottom; ++row) {
      const float* window = frame + input_.at(row * window_.stride[0] - window_.padding[0],
                                              region.left * window_.stride[1] - window_.padding[1]);
      float* results = frame + output_.at(row, region.left);
      for (int done = 0; done < region.right - region.left; done += kPixels) {
        compute_tile(window + done * step, step,
                     std::min(kPixels, region.right - region.left - done),
                     results + done * output_.shape.channels);
      }
    }
  }

 private:
  /// AVX-512 has 32 registers, and AVX2 16.
  static constexpr int kPixels = kLanes == 16 ? 8 : 8 / kVectors;
  static constexpr int kPixelsInStore = kGroup / kVectors;
  static constexpr int kRow = kVectors * kLanes;

  /// `count` pixels side by side, whose windows begin `step` values apart.
  HWY_INLINE void compute_tile(const float* window, int step, int count, float* results) const {
    const Floats tag;
    const float* weights = weights_.data();
    const float* windows[kPixels];
    Vector sums[kPixels * kVectors];
#pragma GCC unroll 8
    for (int p = 0; p < kPixels; ++p) {
      windows[p] = window + std::min(p, count - 1) * step;
      for (int v = 0; v < kVectors; ++v) {
        sums[p * kVectors + v] = hn::Load(tag, weights + v * kLanes);
      }
    }
    for (const std::ptrdiff_t group : groups_) {
      weights += kRow;
#pragma GCC unroll 8
      for (int p = 0; p < kPixels; ++p) {
        const Vector values = hn::LoadDup128(tag, windows[p] + group);
        for (int v = 0; v < kVectors; ++v) {
          Vector& sum = sums[p * kVectors + v];
          sum = hn::MulAdd(values, hn::Load(tag, weights + v * kLanes), sum);
        }
      }
    }
    const int channels = output_.shape.channels;
    const Vector floor = hn::Set(tag, relu_ ? 0 : -std::numeric_limits<float>::infinity());
    const auto order = hn::SetTableIndices(tag, order_.data());
#pragma GCC unroll 4
    for (int p = 0; p < kPixels; p += kPixelsInStore) {
      const Vector found = hn::TableLookupLanes(sums_of_groups(sums + p * kVectors), order);
      // Unlike Max, this keeps NaN on every processor.
      const Vector result = hn::IfThenElse(hn::Lt(found, floor), floor, found);
      const int wanted = std::min(count - p, kPixelsInStore) * channels;
      if (wanted == kLanes) {
        hn::StoreU(result, tag, results + p * channels);
      } else if (wanted > 0) {
        store_first(wanted, result, tag, results + p * channels);
      }
    }
  }

  FeatureMap input_;
  FeatureMap output_;
  SlidingWindow window_;
  bool relu_;
  /// Where each group of values begins in a window.
  std::vector<std::ptrdiff_t> groups_;
  /// A row of biases, and then one of weights for each group.
  std::vector<float, boost::alignment::aligned_allocator<float, 64>> weights_;
  /// For each value that is stored, its lane in `sums_of_groups`.
  std::array<std::int32_t, kLanes> order_{};
};

}  // namespace thin
#endif

void make_thin([[maybe_unused]] const FeatureMap& input, [[maybe_unused]] const FeatureMap& output,
               [[maybe_unused]] const ConvolutionSpec& spec,
               [[maybe_unused]] std::unique_ptr<Layer>& layer) {
#if HWY_MAX_BYTES >= 32
  if (spec.window.size[1] * input.shape.channels < thin::kGroup) {
    return;
  }
  if (output.shape.channels <= thin::kChannelsInVector) {
    layer = std::make_unique<thin::Kernel<1>>(input, output, spec);
  } else if (output.shape.channels <= 2 * thin::kChannelsInVector) {
    layer = std::make_unique<thin::Kernel<2>>(input, output, spec);
  }
#endif
}

}  // namespace r2b2::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace r2b2 {

HWY_EXPORT(make_thin);

std::unique_ptr<Layer> thin_convolution_layer(const FeatureMap& input, const FeatureMap& output,
                                              const ConvolutionSpec& spec) {
  std::unique_ptr<Layer> layer;
  HWY_DYNAMIC_DISPATCH(make_thin)(input, output, spec, layer);
  return layer;
}

}  // namespace r2b2
#endif
