#include "graph/plain_network.hpp"

namespace r2b2 {
namespace {

Network to_last_node(Graph graph, Shape input) {
  const auto last = static_cast<int>(graph.size());
  return {std::move(graph), {input}, {last}};
}

/// Buffers for an input and an output. They are reused, since zeroing them takes as long as a
/// layer.
std::array<float*, 2> room_for(Shape input, Shape output) {
  thread_local std::vector<float> room;
  room.resize(std::max(room.size(), std::size_t{1} * input.size() + output.size()));
  return {room.data(), room.data() + input.size()};
}

}  // namespace

PlainNetwork::PlainNetwork(Graph graph, Shape input, float gain, float center)
    : input_(input),
      output_(shapes_of(graph, {input}).back()),
      gain_(gain),
      center_(center),
      network_(to_last_node(std::move(graph), input)) {}

Array PlainNetwork::run(std::span<const float> images) const {
  const std::size_t count = images.size() / input_.size();
  const std::size_t length = output_.size();
  Array results{{count, length}, std::vector<float>(count * length)};
  const auto [from, to] = room_for(input_, output_);
  for (std::size_t i = 0; i < count; ++i) {
    to_channels_last(&images[i * input_.size()], input_, center_, gain_, from);
    network_.run(std::array<const float*, 1>{from}, std::array{to});
    to_channels_first(to, output_, 1, &results.values[i * length]);
  }
  return results;
}

TracedPass PlainNetwork::trace(std::span<const float> image) const {
  const auto [from, to] = room_for(input_, output_);
  to_channels_last(image.data(), input_, center_, gain_, from);
  TracedPass pass{{{1, std::size_t{1} * output_.size()}, std::vector<float>(output_.size())}};
  pass.pull_back = [this, frame = network_.forward(from, std::array{to})](const Array& slopes) {
    const auto [by_input, by_output] = room_for(input_, output_);
    to_channels_last(slopes.values.data(), output_, 0, 1, by_output);
    network_.backward(*frame, std::array<const float*, 1>{by_output}, by_input);
    Array gradient{{1, std::size_t{1} * input_.size()}, std::vector<float>(input_.size())};
    to_channels_first(by_input, input_, gain_, gradient.values.data());
    return gradient;
  };
  to_channels_first(to, output_, 1, pass.scores.values.data());
  return pass;
}

}  // namespace r2b2
