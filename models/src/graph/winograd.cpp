#include "graph/winograd.hpp"

#include <boost/align/aligned_allocator.hpp>
#include <limits>
#include <new>

// Arrays of vectors need a size that is known in advance.
#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
// Highway compiles this file once for each instruction set, and picks one at run time.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "graph/winograd.cpp"
#include <hwy/foreach_target.h>
// highway.h must follow foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace r2b2::HWY_NAMESPACE::winograd {

namespace hn = hwy::HWY_NAMESPACE;
constexpr int kBlock = WinogradConvolution::kBlock;
constexpr int kPlaces = WinogradConvolution::kPlaces;
using Floats = hn::CappedTag<float, kBlock>;
using Vector = hn::Vec<Floats>;
constexpr int kLanes = hn::MaxLanes(Floats());
/// The most tiles that are transformed together.
constexpr int kChunk = 24;
/// A block of channels for all tiles of a chunk.
constexpr int kBlockStep = kChunk * kBlock;

/// The upper left output of each tile.
struct Chunk {
  int count = 0;
  int rows[kChunk];
  int columns[kChunk];
};

/// Values by place, block of channels, tile and channel in the block.
struct Transformed {
  float* values;
  std::ptrdiff_t place_step;

  [[nodiscard]] float* at(int place, int channel, int tile) const {
    return values + place * place_step + channel / kBlock * kBlockStep + tile * kBlock +
           channel % kBlock;
  }
};

HWY_NOINLINE void transform_inputs(const WinogradConvolution& layer, const float* frame,
                                   const Chunk& chunk, Transformed to) {
  const Floats tag;
  const int channels = layer.input.shape.channels;
  const std::ptrdiff_t row_step = layer.input.row_step();
  for (int tile = 0; tile < chunk.count; ++tile) {
    const int row = chunk.rows[tile];
    const int column = chunk.columns[tile];
    // Past an odd edge there is nothing to read, and the outputs that would need it are dropped.
    const std::ptrdiff_t last_row = (row + 1 < layer.output.shape.height ? 3 : 2) * row_step;
    const int last_column = (column + 1 < layer.output.shape.width ? 3 : 2) * channels;
    const float* corner = frame + layer.input.at(row - layer.padding[0], column - layer.padding[1]);
    for (int channel = 0; channel < channels; channel += kLanes) {
      Vector across[4][4];
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) {
        const float* line = corner + (i < 3 ? i * row_step : last_row) + channel;
        const Vector b = hn::LoadU(tag, line + channels);
        const Vector c = hn::LoadU(tag, line + 2 * channels);
        across[i][0] = hn::LoadU(tag, line) - c;
        across[i][1] = b + c;
        across[i][2] = c - b;
        across[i][3] = b - hn::LoadU(tag, line + last_column);
      }
      float* first = to.at(0, channel, tile);
#pragma GCC unroll 4
      for (int j = 0; j < 4; ++j) {
        hn::Store(across[0][j] - across[2][j], tag, first + j * to.place_step);
        hn::Store(across[1][j] + across[2][j], tag, first + (4 + j) * to.place_step);
        hn::Store(across[2][j] - across[1][j], tag, first + (8 + j) * to.place_step);
        hn::Store(across[1][j] - across[3][j], tag, first + (12 + j) * to.place_step);
      }
    }
  }
}

/// The products of `kTiles` tiles with `kVectors` vectors of output channels, summed in registers.
/// Meanwhile two blocks' weights are fetched from `ahead`, since a large layer's lie in main
/// memory.
template <int kVectors, int kTiles>
HWY_INLINE void multiply_tiles(const float* inputs, int channels, const float* const* weights,
                               float* results, [[maybe_unused]] const float* ahead) {
  const Floats tag;
  Vector sums[kTiles][kVectors];
#pragma GCC unroll 12
  for (int t = 0; t < kTiles; ++t) {
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) {
      sums[t][v] = hn::Zero(tag);
    }
  }
  for (int block = 0; block < channels; block += kBlock, inputs += kBlockStep) {
#pragma GCC unroll 2
    for (int i = 0; i < kBlock; ++i) {
      if constexpr (kVectors == 4) {
        __builtin_prefetch(ahead + (block + i) * kBlock, 0, 2);
        __builtin_prefetch(ahead + (kPlaces * channels + block + i) * kBlock, 0, 2);
      }
#pragma GCC unroll 12
      for (int t = 0; t < kTiles; ++t) {
        const Vector value = hn::Set(tag, inputs[t * kBlock + i]);
#pragma GCC unroll 4
        for (int v = 0; v < kVectors; ++v) {
          sums[t][v] =
              hn::MulAdd(value, hn::Load(tag, weights[v] + (block + i) * kBlock), sums[t][v]);
        }
      }
    }
  }
#pragma GCC unroll 12
  for (int t = 0; t < kTiles; ++t) {
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) {
      hn::Store(sums[t][v], tag,
                results + v * kLanes / kBlock * kBlockStep + t * kBlock + v * kLanes % kBlock);
    }
  }
}

/// `products` counts its channels from `channel`.
template <int kVectors, int kTiles>
HWY_NOINLINE void multiply(const WinogradConvolution& layer, int channel, int tiles,
                           Transformed inputs, Transformed products) {
  constexpr int kFewTiles = std::max(kTiles / 2, 4);
  const int channels = layer.input.shape.channels;
  for (int place = 0; place < kPlaces; ++place) {
    const float* weights[kVectors];
    for (int v = 0; v < kVectors; ++v) {
      weights[v] = layer.rows(place, channel + v * kLanes);
    }
    // The last call may also multiply stale tiles from an earlier chunk. Their results are not
    // used.
    for (int tile = 0; tile < tiles; tile += kTiles) {
      const float* ahead =
          weights[tile > 0 ? kVectors / 2 : 0] + (place + 1 < kPlaces ? channels * kBlock : 0);
      if (tiles - tile > kFewTiles) {
        multiply_tiles<kVectors, kTiles>(inputs.at(place, 0, tile), channels, weights,
                                         products.at(place, 0, tile), ahead);
      } else {
        multiply_tiles<kVectors, kFewTiles>(inputs.at(place, 0, tile), channels, weights,
                                            products.at(place, 0, tile), ahead);
      }
    }
  }
}

HWY_NOINLINE void transform_outputs(const WinogradConvolution& layer, int first_channel,
                                    int channels, const Chunk& chunk, Transformed products,
                                    float* frame, Region region) {
  const Floats tag;
  const Vector floor = hn::Set(tag, layer.relu ? 0 : -std::numeric_limits<float>::infinity());
  const std::ptrdiff_t row_step = layer.output.row_step();
  const int column_step = layer.output.shape.channels;
  const float* biases = layer.biases.data() + first_channel;
  for (int tile = 0; tile < chunk.count; ++tile) {
    const int row = chunk.rows[tile];
    const int column = chunk.columns[tile];
    const bool has_row[2] = {row >= region.top, row + 1 < region.bottom};
    const bool has_column[2] = {column >= region.left, column + 1 < region.right};
    float* corner = frame + layer.output.at(row, column) + first_channel;
    for (int channel = 0; channel < channels; channel += kLanes) {
      const float* first = products.at(0, channel, tile);
      Vector down[2][4];
#pragma GCC unroll 4
      for (int j = 0; j < 4; ++j) {
        const Vector b = hn::Load(tag, first + (4 + j) * products.place_step);
        const Vector c = hn::Load(tag, first + (8 + j) * products.place_step);
        down[0][j] = hn::Load(tag, first + j * products.place_step) + b + c;
        down[1][j] = b - c - hn::Load(tag, first + (12 + j) * products.place_step);
      }
#pragma GCC unroll 2
      for (int i = 0; i < 2; ++i) {
        const Vector b = down[i][1] + hn::LoadU(tag, biases + channel);
        const Vector sums[2] = {down[i][0] + b + down[i][2], b - down[i][2] - down[i][3]};
#pragma GCC unroll 2
        for (int j = 0; j < 2; ++j) {
          if (has_row[i] && has_column[j]) {
            // Unlike Max, this keeps NaN on every processor.
            hn::StoreU(hn::IfThenElse(hn::Lt(sums[j], floor), floor, sums[j]), tag,
                       corner + i * row_step + j * column_step + channel);
          }
        }
      }
    }
  }
}

void convolve_chunk(const WinogradConvolution& layer, const Chunk& chunk, Transformed inputs,
                    Transformed products, float* frame, Region region) {
  // AVX-512 has 32 registers, and the others 16.
  constexpr bool kIsWide = kLanes == 16;
  constexpr int kMostVectors = kIsWide ? 4 : 2;
  transform_inputs(layer, frame, chunk, inputs);
  for (int channel = 0, width = 0; channel < layer.output.shape.channels; channel += width) {
    const int vectors = (layer.output.shape.channels - channel) / kLanes;
    width = kLanes * (vectors >= kMostVectors ? kMostVectors : std::min(vectors, 2));
    if (width == kMostVectors * kLanes) {
      multiply<kMostVectors, 6>(layer, channel, chunk.count, inputs, products);
    } else if constexpr (kIsWide) {
      (vectors > 1 ? multiply<2, 8> : multiply<1, 12>)(layer, channel, chunk.count, inputs,
                                                       products);
    }
    transform_outputs(layer, channel, width, chunk, products, frame, region);
  }
}

void convolve(const WinogradConvolution& layer, float* frame, Region region) {
  constexpr int kMostBlocksOfProducts = 4;
  const int blocks = layer.input.shape.channels / kBlock;
  // An extra cache line in each step keeps the 16 places of a tile from mapping to one cache set.
  const std::ptrdiff_t input_step = blocks * kBlockStep + kBlock;
  const std::ptrdiff_t product_step = kMostBlocksOfProducts * kBlockStep + kBlock;
  thread_local std::vector<float, boost::alignment::aligned_allocator<float, 64>> scratch;
  scratch.resize(std::max<std::size_t>(scratch.size(), kPlaces * (input_step + product_step)));
  const Transformed inputs{scratch.data(), input_step};
  const Transformed products{scratch.data() + kPlaces * input_step, product_step};
  // Small chunks stay in the nearest cache. Large ones spread the cost of reading large weights.
  const int together = blocks == 1 ? 12 : blocks == 2 ? 8 : kChunk;
  Chunk chunk;
  for (int row = region.top / 2 * 2; row < region.bottom; row += 2) {
    for (int column = region.left / 2 * 2; column < region.right; column += 2) {
      chunk.rows[chunk.count] = row;
      chunk.columns[chunk.count] = column;
      if (++chunk.count == together || (row + 2 >= region.bottom && column + 2 >= region.right)) {
        convolve_chunk(layer, chunk, inputs, products, frame, region);
        chunk.count = 0;
      }
    }
  }
}

}  // namespace r2b2::HWY_NAMESPACE::winograd

namespace r2b2::HWY_NAMESPACE {
void convolve_by_winograd(const WinogradConvolution& layer, float* frame, Region region) {
  winograd::convolve(layer, frame, region);
}
}  // namespace r2b2::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace r2b2 {

HWY_EXPORT(convolve_by_winograd);

namespace {

class WinogradLayer : public Layer {
 public:
  WinogradLayer(WinogradConvolution packed, const SlidingWindow& window)
      : packed_(std::move(packed)), window_(window) {}

  [[nodiscard]] Region reach(Region changed) const override {
    return reach_of(window_, changed, packed_.output.shape);
  }

  void compute(float* frame, Region region) const override {
    HWY_DYNAMIC_DISPATCH(convolve_by_winograd)(packed_, frame, region);
  }

 private:
  WinogradConvolution packed_;
  SlidingWindow window_;
};

/// Winograd's filter transform along one axis, from three weights to four.
std::array<double, 4> spread(double a, double b, double c) {
  return {a, (a + b + c) / 2, (a - b + c) / 2, c};
}

}  // namespace

bool WinogradConvolution::suits(const FeatureMap& from, const FeatureMap& to,
                                const SlidingWindow& window) {
  // Winograd's weights are 16/9 as large. With few tiles, reading them costs as much as the saved
  // multiplications, unless they are small enough to stay in a cache.
  constexpr double kMostCachedPairs = 32'768;
  const int least_pixels =
      1.0 * from.shape.channels * to.shape.channels <= kMostCachedPairs ? 16 : 49;
  return window.size == std::array{3, 3} && window.stride == std::array{1, 1} &&
         from.shape.channels % kBlock == 0 && to.shape.channels % kBlock == 0 &&
         Region::all_of(to.shape).area() >= least_pixels;
}

WinogradConvolution::WinogradConvolution(const FeatureMap& from, const FeatureMap& to,
                                         const ConvolutionSpec& spec)
    : input(from),
      output(to),
      padding(spec.window.padding),
      relu(spec.relu),
      biases(spec.biases, spec.biases + to.shape.channels),
      weights(hwy::AllocateAligned<float>(std::size_t{kPlaces} * from.shape.channels *
                                          to.shape.channels)) {
  if (!weights) {
    throw std::bad_alloc();
  }
  const std::ptrdiff_t channels = from.shape.channels;
  for (int channel = 0; channel < to.shape.channels; ++channel) {
    for (int source = 0; source < channels; ++source) {
      const float* window = spec.weights + channel * 9 * channels + source;
      std::array<std::array<double, 4>, 3> across{};
      for (int i = 0; i < 3; ++i) {
        const float* line = window + 3 * i * channels;
        across[i] = spread(line[0], line[channels], line[2 * channels]);
      }
      for (int j = 0; j < 4; ++j) {
        const std::array<double, 4> down = spread(across[0][j], across[1][j], across[2][j]);
        for (int i = 0; i < 4; ++i) {
          rows(4 * i + j, channel)[source * kBlock] = static_cast<float>(down[i]);
        }
      }
    }
  }
}

std::unique_ptr<Layer> winograd_layer(const FeatureMap& input, const FeatureMap& output,
                                      const ConvolutionSpec& spec) {
  return std::make_unique<WinogradLayer>(WinogradConvolution(input, output, spec), spec.window);
}

}  // namespace r2b2
#endif
