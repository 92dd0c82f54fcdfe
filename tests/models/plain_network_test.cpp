#include "graph/plain_network.hpp"

#include <fmt/core.h>

#include <numeric>

#include "models/kit/architectures.hpp"
#include "support/instruction_sets.hpp"
#include "support/testing.hpp"
#include "support/tiny_kit.hpp"

namespace r2b2 {
namespace {

/// One output of a layer, as graph.hpp defines it.
double by_definition(const GraphNode& layer, const Image& input, const Image& other, int channel,
                     int row, int column) {
  const auto [channels, height, width] = input.shape;
  switch (layer.kind) {
    case GraphNode::Kind::kSum:
      return input.at(channel, row, column) + other.at(channel, row, column);
    case GraphNode::Kind::kUpsampledSum:
      return input.at(4 * channel + 2 * (row % 2) + column % 2, row / 2, column / 2) +
             other.at(channel, row, column);
    case GraphNode::Kind::kMean: {
      const float* plane = &input.pixels[channel * height * width];
      return std::accumulate(plane, plane + height * width, 0.0) / (height * width);
    }
    default:
      break;
  }
  const int side = layer.window.size[0];
  double sum = layer.biases[channel];
  const float* weights = &layer.weights[channel * side * side * channels];
  for (int tap = 0; tap < side * side; ++tap, weights += channels) {
    const int y = row * layer.window.stride[0] - layer.window.padding[0] + tap / side;
    const int x = column * layer.window.stride[0] - layer.window.padding[0] + tap % side;
    if (y >= 0 && y < height && x >= 0 && x < width) {
      const float* values = &input.pixels[y * width + x];
      for (int source = 0; source < channels; ++source) {
        sum += weights[source] * values[source * height * width];
      }
    }
  }
  return layer.relu ? std::max(sum, 0.0) : sum;
}

Image by_definition(const NetworkWeights& network, Image image) {
  const std::vector<Shape> shapes = network.shapes(image.shape);
  for (float& value : image.pixels) {
    value = network.gain * (value - 0.5F);
  }
  std::vector<Image> values = {image};
  for (const GraphNode& layer : network.layers) {
    Image output(shapes[values.size()]);
    const auto [channels, height, width] = output.shape;
    for (int i = 0; i < output.shape.size(); ++i) {
      output.pixels[i] =
          static_cast<float>(by_definition(layer, values[layer.input], values[layer.other],
                                           i / (height * width), i / width % height, i % width));
    }
    values.push_back(output);
  }
  return values.back();
}

/// A whole pass must follow the definition, and one after a small change must equal a whole one.
void expect_sound(const NetworkWeights& layers, Shape shape, Rng& rng) {
  const NetworkWeights weights = with_random_weights(layers, shape, 1);
  const Image image = random_image(shape, rng);
  const Image expected = by_definition(weights, image);
  on_every_instruction_set([&] {
    const PlainNetwork network(weights.layers, shape, weights.gain, 0.5F);
    EXPECT_LT(linf_distance(Image(expected.shape, network.run(image.pixels).values), expected),
              1e-5 * (1 + linf_distance(expected, Image(expected.shape))));
    Image changed = image;
    changed.pixels[rng.below(shape.size())] += 0.5F;
    EXPECT_TRUE(network.run(changed.pixels).values ==
                PlainNetwork(weights.layers, shape, weights.gain, 0.5F).run(changed.pixels).values);
  });
}

TEST(PlainNetwork, AConvolutionOfAnyWidthFollowsItsDefinition) {
  Rng rng(0);
  for (const int channels : {1, 2, 3, 4, 5, 7, 8, 9, 16, 41, 48, 64, 90, 96, 160}) {
    for (const int sources : {1, 2, 3, 8, 16}) {
      const int side = sources == 16 ? 3 : 1 + rng.below(4);
      const int stride = 1 + rng.below(3) / 2;
      const GraphNode layer{.channels = channels,
                            .window = SlidingWindow::square(side, stride, rng.below(2)),
                            .relu = rng.below(2) == 0};
      const Shape shape{sources, 4 + rng.below(4), 4 + rng.below(16)};
      SCOPED_TRACE(
          fmt::format("{} to {}, side {}, stride {}", to_string(shape), channels, side, stride));
      expect_sound({1, {layer}}, shape, rng);
    }
  }
}

TEST(PlainNetwork, TheRecipesNetworksFollowTheirDefinitionForSmallAndLargeImages) {
  Rng rng(0);
  for (const Shape shape : {Shape{3, 32, 32}, {1, 13, 19}, {3, 67, 65}}) {
    SCOPED_TRACE(to_string(shape));
    expect_sound(purifier_layers(shape), shape, rng);
    expect_sound(witness_layers(shape, 10), shape, rng);
  }
}

}  // namespace
}  // namespace r2b2
