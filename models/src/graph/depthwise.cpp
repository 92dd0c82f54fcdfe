// Depthwise convolutions, as in MobileNet. With channels last, each lane of a vector is a channel.

#include "graph/depthwise.hpp"

#include "graph/elementwise.hpp"
#include "r2b2/error.hpp"

// Arrays of vectors need a size that is known in advance.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
// Highway compiles this file once for each instruction set, and picks one at run time.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "graph/depthwise.cpp"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace r2b2::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// Computes `kVectors` vectors of one pixel's channels at a time, from `channel` on and for as long
/// as they fit. Returns the first channel that is left.
template <int kVectors, class Tag>
HWY_INLINE int filter_pixel(Tag tag, const PackedDepthwise& layer, const float* window,
                            float* results, int channel) {
  const int channels = layer.output.shape.channels;
  const auto lanes = static_cast<int>(hn::Lanes(tag));
  const auto floor = hn::Set(tag, layer.floor);
  const auto ceiling = hn::Set(tag, layer.ceiling);
  for (; channel + kVectors * lanes <= channels; channel += kVectors * lanes) {
    const float* weights = &layer.values[channel];
    hn::Vec<Tag> sums[kVectors];
    for (int v = 0; v < kVectors; ++v) {
      sums[v] = hn::LoadU(tag, weights + v * lanes);
    }
    for (const std::ptrdiff_t tap : layer.taps) {
      weights += channels;
      for (int v = 0; v < kVectors; ++v) {
        sums[v] = hn::MulAdd(hn::LoadU(tag, window + tap + channel + v * lanes),
                             hn::LoadU(tag, weights + v * lanes), sums[v]);
      }
    }
    for (int v = 0; v < kVectors; ++v) {
      const auto raised = hn::IfThenElse(hn::Lt(sums[v], floor), floor, sums[v]);
      hn::StoreU(hn::IfThenElse(hn::Gt(raised, ceiling), ceiling, raised), tag,
                 results + channel + v * lanes);
    }
  }
  return channel;
}

void filter_depthwise(const PackedDepthwise& layer, float* frame, Region region) {
  const hn::ScalableTag<float> wide;
  for (int row = region.top; row < region.bottom; ++row) {
    for (int column = region.left; column < region.right; ++column) {
      const float* window = frame + layer.window_at(row, column);
      float* results = frame + layer.output.at(row, column);
      int channel = filter_pixel<4>(wide, layer, window, results, 0);
      channel = filter_pixel<2>(wide, layer, window, results, channel);
      channel = filter_pixel<1>(wide, layer, window, results, channel);
      filter_pixel<1>(hn::CappedTag<float, 1>(), layer, window, results, channel);
    }
  }
}

/// Adds the slopes of one row of the output to the pixels of their windows.
void spread_depthwise(const PackedDepthwise& layer, int row, float* slopes) {
  const int channels = layer.output.shape.channels;
  for (int column = 0; column < layer.output.shape.width; ++column) {
    const float* HWY_RESTRICT by_result = slopes + layer.output.at(row, column);
    const float* HWY_RESTRICT weights = layer.values.data();
    for (const std::ptrdiff_t tap : layer.taps) {
      weights += channels;
      float* HWY_RESTRICT by_value = slopes + layer.window_at(row, column) + tap;
      for (int i = 0; i < channels; ++i) {
        by_value[i] += weights[i] * by_result[i];
      }
    }
  }
}

}  // namespace r2b2::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace r2b2 {

HWY_EXPORT(filter_depthwise);
HWY_EXPORT(spread_depthwise);

namespace {

class Depthwise : public DifferentiableLayer {
 public:
  explicit Depthwise(PackedDepthwise packed) : packed_(std::move(packed)) {}

  [[nodiscard]] Region reach(Region changed) const override {
    return reach_of(packed_.window, changed, packed_.output.shape);
  }

  void compute(float* frame, Region region) const override {
    HWY_DYNAMIC_DISPATCH(filter_depthwise)(packed_, frame, region);
  }

  /// Some slopes land in the input's border, where nothing reads them.
  void pull_back(const float* frame, float* slopes) const override {
    const FeatureMap& output = packed_.output;
    for (int row = 0; row < output.shape.height; ++row) {
      float* by_results = slopes + output.at(row, 0);
      elementwise::pass_between(frame + output.at(row, 0), packed_.floor, packed_.ceiling,
                                by_results, by_results, output.shape.width * output.shape.channels);
      HWY_DYNAMIC_DISPATCH(spread_depthwise)(packed_, row, slopes);
    }
  }

 private:
  PackedDepthwise packed_;
};

}  // namespace

std::unique_ptr<DifferentiableLayer> depthwise_convolution(const GraphNode& node,
                                                           const LayerMaps& maps) {
  const int channels = maps.input.shape.channels;
  const auto [height, width] = node.window.size;
  if (node.channels != channels || std::ssize(node.biases) != channels ||
      std::ssize(node.weights) != std::ptrdiff_t{channels} * height * width) {
    throw InputError("a layer of a network has the wrong number of weights");
  }
  PackedDepthwise packed{maps.input, maps.output, node.window,
                         node.relu ? 0 : elementwise::kNoFloor, node.ceiling};
  packed.values.assign(node.biases.begin(), node.biases.end());
  for (int tap = 0; tap < height * width; ++tap) {
    packed.taps.push_back(maps.input.at(tap / width, tap % width) - maps.input.at(0, 0));
    for (int channel = 0; channel < channels; ++channel) {
      packed.values.push_back(node.weights[channel * height * width + tap]);
    }
  }
  return std::make_unique<Depthwise>(std::move(packed));
}

}  // namespace r2b2
#endif
