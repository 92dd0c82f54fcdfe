// The steps of a network that mostly move values, in the processor's vectors.

#include "graph/plain_network.hpp"

// The loops need a size of vectors that is known in advance.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
// Highway compiles this file once for each instruction set, and picks one at run time.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "graph/shuffles.cpp"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace r2b2::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// Each coarse pixel is read once, for those of its four that lie in the region.
template <int kMostLanes>
void add_upsampled_by(const FeatureMap& coarse, const FeatureMap& fine, const FeatureMap& output,
                      float* frame, Region region) {
  const hn::CappedTag<float, kMostLanes> tag;
  const int channels = output.shape.channels;
  const std::ptrdiff_t fine_step = fine.row_step();
  const std::ptrdiff_t output_step = output.row_step();
  for (int row = region.top / 2 * 2; row < region.bottom; row += 2) {
    const bool has_row[2] = {row >= region.top, row + 1 < region.bottom};
    const int left = region.left / 2 * 2;
    const float* from = frame + coarse.at(row / 2, left / 2);
    const float* beside = frame + fine.at(row, left);
    float* to = frame + output.at(row, left);
    for (int column = left; column < region.right; column += 2) {
      const bool has_column[2] = {column >= region.left, column + 1 < region.right};
      for (int channel = 0; channel < channels; channel += hn::MaxLanes(tag)) {
        hn::Vec<decltype(tag)> four[4];
        hn::LoadInterleaved4(tag, from + 4 * channel, four[0], four[1], four[2], four[3]);
#pragma GCC unroll 4
        for (int i = 0; i < 4; ++i) {
          if (has_row[i / 2] && has_column[i % 2]) {
            const int along = i % 2 * channels + channel;
            hn::StoreU(hn::Add(four[i], hn::LoadU(tag, beside + i / 2 * fine_step + along)), tag,
                       to + i / 2 * output_step + along);
          }
        }
      }
      from += 4 * channels;
      beside += 2 * channels;
      to += 2 * channels;
    }
  }
}

void add_upsampled(const FeatureMap& coarse, const FeatureMap& fine, const FeatureMap& output,
                   float* frame, Region region) {
  const int channels = output.shape.channels;
  const auto add = channels % 16 == 0  ? add_upsampled_by<16>
                   : channels % 8 == 0 ? add_upsampled_by<8>
                                       : add_upsampled_by<1>;
  add(coarse, fine, output, frame, region);
}

void interleave(const float* planes, Shape shape, float offset, float gain, float* pixels) {
  const hn::ScalableTag<float> tag;
  constexpr int kLanes = hn::MaxLanes(tag);
  const std::ptrdiff_t plane = std::ptrdiff_t{shape.height} * shape.width;
  const auto offsets = hn::Set(tag, offset);
  const auto gains = hn::Set(tag, gain);
  std::ptrdiff_t done = 0;
  for (; shape.channels == 3 && done + kLanes <= plane; done += kLanes) {
    hn::StoreInterleaved3(gains * (hn::LoadU(tag, planes + done) - offsets),
                          gains * (hn::LoadU(tag, planes + plane + done) - offsets),
                          gains * (hn::LoadU(tag, planes + 2 * plane + done) - offsets), tag,
                          pixels + 3 * done);
  }
  for (int channel = 0; channel < shape.channels; ++channel) {
    for (std::ptrdiff_t i = done; i < plane; ++i) {
      pixels[i * shape.channels + channel] = gain * (planes[channel * plane + i] - offset);
    }
  }
}

void separate(const float* pixels, Shape shape, float gain, float* planes) {
  const hn::ScalableTag<float> tag;
  constexpr int kLanes = hn::MaxLanes(tag);
  const std::ptrdiff_t plane = std::ptrdiff_t{shape.height} * shape.width;
  std::ptrdiff_t done = 0;
  for (; shape.channels == 3 && done + kLanes <= plane; done += kLanes) {
    hn::Vec<decltype(tag)> three[3];
    hn::LoadInterleaved3(tag, pixels + 3 * done, three[0], three[1], three[2]);
    for (int channel = 0; channel < 3; ++channel) {
      hn::StoreU(hn::Set(tag, gain) * three[channel], tag, planes + channel * plane + done);
    }
  }
  for (int channel = 0; channel < shape.channels; ++channel) {
    for (std::ptrdiff_t i = done; i < plane; ++i) {
      planes[channel * plane + i] = gain * pixels[i * shape.channels + channel];
    }
  }
}

}  // namespace r2b2::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace r2b2 {

HWY_EXPORT(add_upsampled);
HWY_EXPORT(interleave);
HWY_EXPORT(separate);

namespace {

class UpsampledSum : public DifferentiableLayer {
 public:
  explicit UpsampledSum(const LayerMaps& maps)
      : coarse_(maps.input), fine_(maps.other), output_(maps.output) {}

  /// `changed` is the union of regions of the coarse and the fine input, so it is applied at both
  /// scales.
  [[nodiscard]] Region reach(Region changed) const override {
    return (changed |
            Region{2 * changed.top, 2 * changed.left, 2 * changed.bottom, 2 * changed.right}) &
           Region::all_of(output_.shape);
  }

  void compute(float* frame, Region region) const override {
    HWY_DYNAMIC_DISPATCH(add_upsampled)(coarse_, fine_, output_, frame, region);
  }

  void pull_back(const float* /*frame*/, float* slopes) const override {
    for (int row = 0; row < output_.shape.height; ++row) {
      for (int column = 0; column < output_.shape.width; ++column) {
        const float* by_sum = slopes + output_.at(row, column);
        float* by_fine = slopes + fine_.at(row, column);
        float* by_coarse = slopes + coarse_.at(row / 2, column / 2) + 2 * (row % 2) + column % 2;
        for (int i = 0; i < output_.shape.channels; ++i) {
          by_fine[i] += by_sum[i];
          by_coarse[4 * i] += by_sum[i];
        }
      }
    }
  }

 private:
  FeatureMap coarse_;
  FeatureMap fine_;
  FeatureMap output_;
};

}  // namespace

std::unique_ptr<DifferentiableLayer> upsampled_sum(const LayerMaps& maps) {
  return std::make_unique<UpsampledSum>(maps);
}

void to_channels_last(const float* planes, Shape shape, float offset, float gain, float* pixels) {
  HWY_DYNAMIC_DISPATCH(interleave)(planes, shape, offset, gain, pixels);
}

void to_channels_first(const float* pixels, Shape shape, float gain, float* planes) {
  HWY_DYNAMIC_DISPATCH(separate)(pixels, shape, gain, planes);
}

}  // namespace r2b2
#endif
