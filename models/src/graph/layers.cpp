#include <functional>
#include <limits>

#include "graph/elementwise.hpp"
#include "graph/layer.hpp"

namespace r2b2 {
namespace {

class MaxPool : public DifferentiableLayer {
 public:
  MaxPool(const FeatureMap& input, const FeatureMap& output, const SlidingWindow& window)
      : input_(input), output_(output), window_(window) {}

  [[nodiscard]] Region reach(Region changed) const override {
    return reach_of(window_, changed, output_.shape);
  }

  void compute(float* frame, Region region) const override {
    for (int row = region.top; row < region.bottom; ++row) {
      for (int column = region.left; column < region.right; ++column) {
        pool(frame, window_at(row, column), frame + output_.at(row, column));
      }
    }
  }

  /// Among tied maxima the first gets the gradient, as in PyTorch.
  void pull_back(const float* frame, float* slopes) const override {
    std::vector<float> unclaimed(output_.shape.channels);
    for (int row = 0; row < output_.shape.height; ++row) {
      for (int column = 0; column < output_.shape.width; ++column) {
        const std::ptrdiff_t pixel = output_.at(row, column);
        std::copy_n(slopes + pixel, unclaimed.size(), unclaimed.begin());
        hand_out(frame, window_at(row, column), frame + pixel, unclaimed.data(), slopes);
      }
    }
  }

 private:
  [[nodiscard]] Region window_at(int row, int column) const {
    const int top = row * window_.stride[0] - window_.padding[0];
    const int left = column * window_.stride[1] - window_.padding[1];
    return Region{top, left, top + window_.size[0], left + window_.size[1]} &
           Region::all_of(input_.shape);
  }

  void hand_out(const float* frame, Region window, const float* largest, float* unclaimed,
                float* slopes) const {
    for (int row = window.top; row < window.bottom; ++row) {
      for (int column = window.left; column < window.right; ++column) {
        const std::ptrdiff_t pixel = input_.at(row, column);
        elementwise::claim_where_largest(frame + pixel, largest, unclaimed, slopes + pixel,
                                         input_.shape.channels);
      }
    }
  }

  void pool(const float* frame, Region window, float* largest) const {
    const int channels = input_.shape.channels;
    std::fill_n(largest, channels, -std::numeric_limits<float>::infinity());
    for (int row = window.top; row < window.bottom; ++row) {
      for (int column = window.left; column < window.right; ++column) {
        elementwise::keep_larger(frame + input_.at(row, column), largest, channels);
      }
    }
  }

  FeatureMap input_;
  FeatureMap output_;
  SlidingWindow window_;
};

class Sum : public DifferentiableLayer {
 public:
  Sum(const FeatureMap& a, const FeatureMap& b, const FeatureMap& output, bool relu)
      : a_(a), b_(b), output_(output), floor_(relu ? 0 : elementwise::kNoFloor) {}

  [[nodiscard]] Region reach(Region changed) const override { return changed; }

  void compute(float* frame, Region region) const override {
    const int count = (region.right - region.left) * output_.shape.channels;
    for (int row = region.top; row < region.bottom; ++row) {
      elementwise::add(frame + a_.at(row, region.left), frame + b_.at(row, region.left), floor_,
                       frame + output_.at(row, region.left), count);
    }
  }

  void pull_back(const float* frame, float* slopes) const override {
    const int count = output_.shape.width * output_.shape.channels;
    for (int row = 0; row < output_.shape.height; ++row) {
      float* by_sum = slopes + output_.at(row, 0);
      elementwise::pass_between(frame + output_.at(row, 0), floor_, -elementwise::kNoFloor, by_sum,
                                by_sum, count);
      for (float* by_term : {slopes + a_.at(row, 0), slopes + b_.at(row, 0)}) {
        elementwise::add(by_term, by_sum, elementwise::kNoFloor, by_term, count);
      }
    }
  }

 private:
  FeatureMap a_;
  FeatureMap b_;
  FeatureMap output_;
  float floor_;
};

class Affine : public DifferentiableLayer {
 public:
  Affine(const FeatureMap& input, const FeatureMap& output, const GraphNode& node)
      : input_(input), output_(output) {
    for (int i = 0; i < output.shape.size(); ++i) {
      scales_.push_back(node.weights[i % node.weights.size()]);
      offsets_.push_back(node.biases[i % node.biases.size()]);
    }
  }

  [[nodiscard]] Region reach(Region changed) const override { return changed; }

  void compute(float* frame, Region region) const override {
    const int count = (region.right - region.left) * output_.shape.channels;
    for (int row = region.top; row < region.bottom; ++row) {
      const std::ptrdiff_t first = input_.bare().at(row, region.left);
      const float* values = frame + input_.at(row, region.left);
      float* results = frame + output_.at(row, region.left);
      for (int i = 0; i < count; ++i) {
        results[i] = values[i] * scales_[first + i] + offsets_[first + i];
      }
    }
  }

  void pull_back(const float* /*frame*/, float* slopes) const override {
    const int count = output_.shape.width * output_.shape.channels;
    for (int row = 0; row < output_.shape.height; ++row) {
      const float* scales = &scales_[input_.bare().at(row, 0)];
      const float* by_result = slopes + output_.at(row, 0);
      float* by_value = slopes + input_.at(row, 0);
      for (int i = 0; i < count; ++i) {
        by_value[i] += by_result[i] * scales[i];
      }
    }
  }

 private:
  FeatureMap input_;
  FeatureMap output_;
  std::vector<float> scales_;
  std::vector<float> offsets_;
};

class Mean : public DifferentiableLayer {
 public:
  Mean(const FeatureMap& input, const FeatureMap& output) : input_(input), output_(output) {}

  [[nodiscard]] Region reach(Region /*changed*/) const override { return {0, 0, 1, 1}; }

  void compute(float* frame, Region /*region*/) const override {
    const Shape shape = input_.shape;
    std::vector<double> sums(shape.channels);
    for (int row = 0; row < shape.height; ++row) {
      for (int column = 0; column < shape.width; ++column) {
        std::transform(sums.begin(), sums.end(), frame + input_.at(row, column), sums.begin(),
                       std::plus<>());
      }
    }
    std::transform(sums.begin(), sums.end(), frame + output_.at(0, 0),
                   [&](double sum) { return sum / (shape.height * shape.width); });
  }

  void pull_back(const float* /*frame*/, float* slopes) const override {
    const Shape shape = input_.shape;
    const float share = 1.0F / static_cast<float>(shape.height * shape.width);
    for (int row = 0; row < shape.height; ++row) {
      for (int column = 0; column < shape.width; ++column) {
        float* by_value = slopes + input_.at(row, column);
        std::transform(by_value, by_value + shape.channels, slopes + output_.at(0, 0), by_value,
                       [share](float sum, float by_mean) { return sum + share * by_mean; });
      }
    }
  }

 private:
  FeatureMap input_;
  FeatureMap output_;
};

class Rearranging : public DifferentiableLayer {
 public:
  Rearranging(const FeatureMap& input, const FeatureMap& output, const std::vector<int>& sources)
      : output_(output), origins_(std::size_t{1} * output.shape.height * output.shape.width) {
    for (std::size_t i = 0; i < sources.size(); ++i) {
      const auto pixel = static_cast<int>(i / output.shape.channels);
      if (i % output.shape.channels == 0) {
        first_moves_.push_back(moves_.size());
      }
      if (sources[i] == 0) {
        continue;  // A frame begins as zeros.
      }
      const int source_pixel = (sources[i] - 1) / input.shape.channels;
      const int row = source_pixel / input.shape.width;
      const int column = source_pixel % input.shape.width;
      origins_[pixel] = origins_[pixel] | Region{row, column, row + 1, column + 1};
      const std::ptrdiff_t to = output.at(pixel / output.shape.width, pixel % output.shape.width);
      moves_.push_back(
          {static_cast<int>(input.at(row, column) + (sources[i] - 1) % input.shape.channels),
           static_cast<int>(to + i % output.shape.channels)});
    }
    first_moves_.push_back(moves_.size());
  }

  [[nodiscard]] Region reach(Region changed) const override {
    Region reached;
    auto origin = origins_.begin();
    for (int row = 0; row < output_.shape.height; ++row) {
      for (int column = 0; column < output_.shape.width; ++column) {
        if (!(*origin++ & changed).empty()) {
          reached = reached | Region{row, column, row + 1, column + 1};
        }
      }
    }
    return reached;
  }

  void compute(float* frame, Region region) const override {
    for (int row = region.top; row < region.bottom; ++row) {
      const std::size_t* firsts = &first_moves_[row * output_.shape.width];
      for (std::size_t i = firsts[region.left]; i < firsts[region.right]; ++i) {
        frame[moves_[i].to] = frame[moves_[i].from];
      }
    }
  }

  void pull_back(const float* /*frame*/, float* slopes) const override {
    for (const Move& move : moves_) {
      slopes[move.from] += slopes[move.to];
    }
  }

 private:
  struct Move {
    int from;
    int to;
  };

  FeatureMap output_;
  std::vector<Move> moves_;
  /// For each pixel of the output: where its moves begin, and the input pixels that they read.
  std::vector<std::size_t> first_moves_;
  std::vector<Region> origins_;
};

}  // namespace

Region reach_of(const SlidingWindow& window, Region changed, Shape output) {
  const auto first = [&](int low, int axis) {
    const int stride = window.stride[axis];
    return std::max(low + window.padding[axis] - window.size[axis] + stride, 0) / stride;
  };
  const auto end = [&](int high, int axis) {
    return (high - 1 + window.padding[axis]) / window.stride[axis] + 1;
  };
  return Region::all_of(output) & Region{first(changed.top, 0), first(changed.left, 1),
                                         end(changed.bottom, 0), end(changed.right, 1)};
}

std::unique_ptr<DifferentiableLayer> make_layer(GraphNode node, const LayerMaps& maps) {
  const auto& [input, other, output] = maps;
  switch (node.kind) {
    case GraphNode::Kind::kSum:
      return std::make_unique<Sum>(input, other, output, node.relu);
    case GraphNode::Kind::kUpsampledSum:
      return upsampled_sum(maps);
    case GraphNode::Kind::kMean:
      return std::make_unique<Mean>(input, output);
    case GraphNode::Kind::kMaxPool:
      return std::make_unique<MaxPool>(input, output, node.window);
    case GraphNode::Kind::kAffine:
      return std::make_unique<Affine>(input, output, node);
    case GraphNode::Kind::kRearranging:
      return std::make_unique<Rearranging>(input, output, node.sources);
    case GraphNode::Kind::kConvolution:
      break;
  }
  return node.depthwise ? depthwise_convolution(node, maps)
                        : differentiable_convolution(std::move(node), maps);
}

}  // namespace r2b2
