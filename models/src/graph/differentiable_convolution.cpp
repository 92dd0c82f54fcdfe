// The backward pass of a convolution is another convolution. With stride s and padding p, write an
// input position y as y + p = s q + r. Then
//
//   by_input[y] = sum over j of weight[r + s j] by_output[q - j],
//
// which for each phase r is a convolution of stride 1 over q. The phases are computed together, as
// so many groups of channels, and then dealt out to their positions.

#include <mutex>

#include "graph/elementwise.hpp"
#include "graph/frame.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// The formula above, along rows or along columns.
struct Phases {
  Phases(const SlidingWindow& window, int axis, int input_length)
      : size(window.size[axis]),
        stride(window.stride[axis]),
        padding(window.padding[axis]),
        count(std::min(stride, size)),
        taps((size + stride - 1) / stride),
        first(padding / stride),
        length((input_length - 1 + padding) / stride - first + 1) {}

  /// The forward weight behind a tap of the backward window. At `size` and past it there is none.
  [[nodiscard]] int weight_of(int phase, int tap) const {
    return phase + stride * (taps - 1 - tap);
  }
  [[nodiscard]] int phase_of(int position) const { return (position + padding) % stride; }
  [[nodiscard]] int place_of(int position) const { return (position + padding) / stride - first; }
  [[nodiscard]] int backward_padding() const { return taps - 1 - first; }
  /// How far the backward window reads past either end of the output.
  [[nodiscard]] int overhang(int output_length) const {
    return std::max({0, backward_padding(), first + length - output_length});
  }

  int size;
  int stride;
  int padding;
  /// The phases that any window covers.
  int count;
  int taps;
  /// The first q, and how many there are.
  int first;
  int length;
};

class DifferentiableConvolution : public DifferentiableLayer {
 public:
  DifferentiableConvolution(const FeatureMap& input, const FeatureMap& output, GraphNode node)
      : forward_(convolution_layer(
            input, output,
            {node.window, node.weights.data(), node.biases.data(), node.relu, node.ceiling})),
        input_(input),
        output_(output),
        relu_(node.relu),
        ceiling_(node.ceiling),
        weights_(std::move(node.weights)),
        down_(node.window, 0, input.shape.height),
        across_(node.window, 1, input.shape.width) {
    std::vector<FeatureMap> maps = {
        {output.shape,
         std::max(down_.overhang(output.shape.height), across_.overhang(output.shape.width))},
        {{down_.count * across_.count * input.shape.channels, down_.length, across_.length}}};
    scratch_size_ = lay_out(maps);
    by_output_ = maps[0];
    by_phase_ = maps[1];
  }

  [[nodiscard]] Region reach(Region changed) const override { return forward_->reach(changed); }

  void compute(float* frame, Region region) const override { forward_->compute(frame, region); }

  void pull_back(const float* frame, float* slopes) const override {
    std::call_once(built_, [&] { backward_ = transposed(); });
    thread_local Frame scratch;
    scratch.resize(std::max<std::size_t>(scratch.size(), scratch_size_));
    gather(frame, slopes, scratch.data());
    backward_->compute(scratch.data(), Region::all_of(by_phase_.shape));
    deal_out(scratch.data(), slopes);
  }

 private:
  [[nodiscard]] std::unique_ptr<Layer> transposed() const {
    const std::vector<float> forward = std::move(weights_);
    const std::size_t inputs = input_.shape.channels;
    const std::size_t outputs = output_.shape.channels;
    const int taps = down_.taps * across_.taps;
    const std::size_t per_output = inputs * down_.size * across_.size;
    std::vector<float> backward(outputs * taps * by_phase_.shape.channels);
    for (int phase = 0; phase < down_.count * across_.count; ++phase) {
      for (int tap = 0; tap < taps; ++tap) {
        const int row = down_.weight_of(phase / across_.count, tap / across_.taps);
        const int column = across_.weight_of(phase % across_.count, tap % across_.taps);
        if (row >= down_.size || column >= across_.size) {
          continue;
        }
        const float* from = &forward[(row * across_.size + column) * inputs];
        float* to = &backward[(phase * inputs * taps + tap) * outputs];
        for (std::size_t input = 0; input < inputs; ++input) {
          for (std::size_t output = 0; output < outputs; ++output) {
            to[input * taps * outputs + output] = from[output * per_output + input];
          }
        }
      }
    }
    const std::vector<float> zeros(by_phase_.shape.channels);
    const SlidingWindow window{
        {down_.taps, across_.taps}, {1, 1}, {down_.backward_padding(), across_.backward_padding()}};
    return convolution_layer(by_output_, by_phase_, {window, backward.data(), zeros.data()});
  }

  /// The slopes by the output before its ReLU, inside a border of zeros.
  void gather(const float* frame, const float* slopes, float* scratch) const {
    const float floor = relu_ ? 0 : elementwise::kNoFloor;
    const int count = output_.shape.width * output_.shape.channels;
    float* written = scratch + by_output_.start;
    for (int row = 0; row < output_.shape.height; ++row) {
      float* line = scratch + by_output_.at(row, 0);
      std::fill(written, line, 0.0F);
      elementwise::pass_between(frame + output_.at(row, 0), floor, ceiling_,
                                slopes + output_.at(row, 0), line, count);
      written = line + count;
    }
    std::fill(written, scratch + by_output_.start + by_output_.size(), 0.0F);
  }

  void deal_out(const float* scratch, float* slopes) const {
    const auto [channels, height, width] = input_.shape;
    // The column phases of one position q are adjacent in memory, as are the input columns that
    // they belong to. If the phases leave no gaps, a whole row is contiguous.
    const bool whole_rows = down_.count == 1 && across_.count == across_.stride;
    for (int row = 0; row < height; ++row) {
      if (down_.phase_of(row) >= down_.count) {
        continue;
      }
      for (int column = 0, columns = 1; column < width; column += columns) {
        const int phase = across_.phase_of(column);
        columns = whole_rows ? width : std::clamp(across_.count - phase, 1, width - column);
        if (phase < across_.count) {
          const float* from = scratch +
                              by_phase_.at(down_.place_of(row), across_.place_of(column)) +
                              (down_.phase_of(row) * across_.count + phase) * channels;
          float* to = slopes + input_.at(row, column);
          elementwise::add(to, from, elementwise::kNoFloor, to, columns * channels);
        }
      }
    }
  }

  std::unique_ptr<Layer> forward_;
  FeatureMap input_;
  FeatureMap output_;
  bool relu_;
  float ceiling_;
  /// Kept until the first backward pass.
  mutable std::vector<float> weights_;
  Phases down_;
  Phases across_;
  /// The two maps of the backward convolution, in a frame of their own.
  FeatureMap by_output_;
  FeatureMap by_phase_;
  std::ptrdiff_t scratch_size_;
  mutable std::once_flag built_;
  mutable std::unique_ptr<Layer> backward_;
};

}  // namespace

std::unique_ptr<DifferentiableLayer> differentiable_convolution(GraphNode node,
                                                                const LayerMaps& maps) {
  const double taps = 1.0 * node.window.size[0] * node.window.size[1] * maps.input.shape.channels;
  if (static_cast<double>(node.weights.size()) != taps * node.channels ||
      std::ssize(node.biases) != node.channels) {
    throw InputError("a layer of a network has the wrong number of weights");
  }
  return std::make_unique<DifferentiableConvolution>(maps.input, maps.output, std::move(node));
}

}  // namespace r2b2
