#include "graph/network.hpp"

namespace r2b2 {
namespace {

/// The graph's feature maps, each with the border that its convolutions read, not yet laid out.
std::vector<FeatureMap> maps_for(const Graph& graph, const std::vector<Shape>& inputs) {
  std::vector<FeatureMap> maps;
  for (const Shape shape : shapes_of(graph, inputs)) {
    maps.push_back({shape});
  }
  for (const GraphNode& node : graph) {
    if (int& border = maps[node.input].border; node.kind == GraphNode::Kind::kConvolution) {
      border = std::max({border, node.window.padding[0], node.window.padding[1]});
    }
  }
  return maps;
}

}  // namespace

std::ptrdiff_t Network::frame_size(const Graph& graph, const std::vector<Shape>& inputs) {
  std::vector<FeatureMap> maps = maps_for(graph, inputs);
  return lay_out(maps);
}

Network::Network(Graph graph, const std::vector<Shape>& inputs, std::vector<int> outputs)
    : maps_(maps_for(graph, inputs)), outputs_(std::move(outputs)) {
  using enum GraphNode::Kind;
  lay_out(maps_);
  std::vector<IncrementalNetwork::Step> steps;
  for (GraphNode& node : graph) {
    const bool has_two = node.kind == kSum || node.kind == kUpsampledSum;
    const std::vector<int> read =
        has_two ? std::vector{node.input, node.other} : std::vector{node.input};
    const LayerMaps maps{maps_[node.input], maps_[node.other], maps_[inputs.size() + steps.size()]};
    layers_.push_back(make_layer(std::move(node), maps));
    steps.push_back({layers_.back(), read});
  }
  incremental_ = std::make_unique<IncrementalNetwork>(maps_, std::move(steps), outputs_);
}

std::shared_ptr<const Frame> Network::forward(const float* input,
                                              std::span<float* const> outputs) const {
  auto frame = std::make_unique<Frame>();
  if (const std::scoped_lock lock(spare_->mutex); !spare_->frames.empty()) {
    frame = std::move(spare_->frames.back());
    spare_->frames.pop_back();
  }
  frame->resize(maps_.back().start + maps_.back().size());
  copy_region(Region::all_of(maps_[0].shape), input, maps_[0].bare(), frame->data(), maps_[0]);
  for (std::size_t i = 0; i < layers_.size(); ++i) {
    layers_[i]->compute(frame->data(), Region::all_of(maps_[i + 1].shape));
  }
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    const FeatureMap& map = maps_[outputs_[i]];
    copy_region(Region::all_of(map.shape), frame->data(), map, outputs[i], map.bare());
  }
  return {frame.release(), [spare = spare_](Frame* used) {
            constexpr std::size_t kMostSpareValues = 1 << 26;
            std::unique_ptr<Frame> owned(used);
            const std::scoped_lock lock(spare->mutex);
            if (spare->frames.size() * owned->size() < kMostSpareValues) {
              spare->frames.push_back(std::move(owned));
            }
          }};
}

void Network::backward(const Frame& activations, std::span<const float* const> by_outputs,
                       float* by_input) const {
  thread_local Frame slopes;
  slopes.assign(activations.size(), 0.0F);
  for (std::size_t i = 0; i < by_outputs.size(); ++i) {
    const FeatureMap& map = maps_[outputs_[i]];
    copy_region(Region::all_of(map.shape), by_outputs[i], map.bare(), slopes.data(), map);
  }
  for (auto layer = layers_.rbegin(); layer != layers_.rend(); ++layer) {
    (*layer)->pull_back(activations.data(), slopes.data());
  }
  copy_region(Region::all_of(maps_[0].shape), slopes.data(), maps_[0], by_input, maps_[0].bare());
}

}  // namespace r2b2
