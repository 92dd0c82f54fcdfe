#include "runtimes/onnx/onnx_layers.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "adapter/tensor_call.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

void require(bool supported) {
  if (!supported) {
    throw InputError("our own layers can't run this graph");
  }
}

template <class Element, class Field>
std::vector<float> floats_from(const std::string& raw, const Field& listed) {
  std::vector<Element> values(raw.size() / sizeof(Element));
  raw.copy(reinterpret_cast<char*>(values.data()), values.size() * sizeof(Element));
  return raw.empty() ? std::vector<float>(listed.begin(), listed.end())
                     : std::vector<float>(values.begin(), values.end());
}

/// Translates the nodes of an ONNX graph, one at a time. Throws InputError at one that it can't.
class GraphImport {
 public:
  GraphImport(const onnx::Graph& from, const std::string& input, Shape shape,
              const std::string& output)
      : shapes_{shape}, values_{{input, {0}}}, uses_{{output, 1}} {
    for (const onnx::Tensor& tensor : from.initializer()) {
      constants_[tensor.name()] = &tensor;
    }
    const std::vector<const onnx::Node*> nodes = nodes_for(from, output);
    for (const onnx::Node* node : nodes) {
      for (const std::string& name : node->input()) {
        uses_[name] += node->op_type() == "Shape" ? 0 : 1;
      }
    }
    for (const onnx::Node* node : nodes) {
      // Other nodes are skipped. They compute the sizes for a reshape, or else the import fails
      // when their result is needed.
      if (node->op_type() == "Constant") {
        constants_[node->output(0)] = &attribute(*node, "value").t();
      } else if (node->op_type() == "Identity" && constants_.contains(node->input(0))) {
        constants_[node->output(0)] = constants_[node->input(0)];
      } else if (node->op_type() != "Shape" && has_input(*node, 0) &&
                 values_.contains(node->input(0))) {
        require(!ends_in_softmax && node->output_size() == 1);
        values_[node->output(0)] = translate(*node);
      }
    }
    require(value(output).number == std::ssize(graph) &&
            shapes_.back().size() == shapes_.back().channels);
  }

  Graph graph;
  bool ends_in_softmax = false;

 private:
  using enum GraphNode::Kind;

  struct Value {
    int number;
    /// It is [N, C x H x W], and not [N, C, H, W].
    bool flat = false;
    /// Nothing else reads the result of its node, so that the node may still be changed.
    bool unshared = false;
  };

  [[nodiscard]] Value value(const std::string& name) const {
    require(values_.contains(name));
    Value found = values_.at(name);
    found.unshared = found.unshared && uses_.at(name) == 1;
    return found;
  }

  [[nodiscard]] const onnx::Tensor& constant(const onnx::Node& node, int position) const {
    require(has_input(node, position) && constants_.contains(node.input(position)));
    return *constants_.at(node.input(position));
  }

  [[nodiscard]] std::vector<float> numbers(const onnx::Node& node, int position) const {
    constexpr int kFloat = 1;
    constexpr int kInt64 = 7;
    const onnx::Tensor& tensor = constant(node, position);
    require(tensor.data_type() == kFloat || tensor.data_type() == kInt64);
    return tensor.data_type() == kFloat
               ? floats_from<float>(tensor.raw_data(), tensor.float_data())
               : floats_from<std::int64_t>(tensor.raw_data(), tensor.int64_data());
  }

  Value add(GraphNode node, bool flat) {
    graph.push_back(std::move(node));
    shapes_ = shapes_of(graph, {shapes_.front()});
    return {static_cast<int>(graph.size()), flat, true};
  }

  Value translate(const onnx::Node& node) {
    const std::string& name = node.op_type();
    const Value from = value(node.input(0));
    if (name == "Add" || name == "Sub" || name == "Mul" || name == "Div") {
      return arithmetic(node, from);
    }
    if (name == "Conv" || name == "MaxPool") {
      return sliding(node, from);
    }
    if (name == "Gemm" || name == "MatMul") {
      return linear(node, from);
    }
    if (name == "BatchNormalization") {
      return normalization(node, from);
    }
    if (name == "GlobalAveragePool" || name == "ReduceMean") {
      return mean(node, from);
    }
    if (name == "Clip") {
      return clip(node, from);
    }
    if (name == "Relu") {
      require(from.unshared && graph[from.number - 1].kind <= kSum);
      graph[from.number - 1].relu = true;
    }
    require(
        std::set<std::string>{"Relu", "Softmax", "Flatten", "Reshape", "Identity"}.contains(name));
    ends_in_softmax = name == "Softmax";
    return {from.number, from.flat || name == "Flatten" || name == "Reshape", from.unshared};
  }

  /// Merges a Clip into the convolution right before it. Only a clip from 0 to a ceiling is
  /// supported.
  Value clip(const onnx::Node& node, Value from) {
    const auto bound = [&](int position, const char* name) {
      return has_input(node, position) ? numbers(node, position).at(0) : number(node, name, NAN);
    };
    require(from.unshared && graph[from.number - 1].kind == kConvolution && bound(1, "min") == 0 &&
            bound(2, "max") > 0);
    GraphNode& last = graph[from.number - 1];
    last.relu = true;
    last.ceiling = std::min(last.ceiling, bound(2, "max"));
    return from;
  }

  Value sliding(const onnx::Node& node, Value from) {
    const bool convolves = node.op_type() == "Conv";
    Integers size = integers(node, "kernel_shape");
    if (convolves) {
      size.assign(constant(node, 1).dims().begin() + 2, constant(node, 1).dims().end());
    }
    const Integers stride = integers(node, "strides", {1, 1});
    const Integers pads = integers(node, "pads", {0, 0, 0, 0});
    const std::string& automatic = attribute(node, "auto_pad").s();
    require(!from.flat && size.size() == 2 && pads[0] == pads[2] && pads[1] == pads[3] &&
            integers(node, "dilations", {1, 1}) == Integers{1, 1} &&
            !automatic.starts_with("SAME") && integer(node, "ceil_mode", 0) == 0);
    const auto pair = [](const Integers& two) {
      return std::array{static_cast<int>(two[0]), static_cast<int>(two[1])};
    };
    const SlidingWindow window{pair(size), pair(stride), pair(pads)};
    return convolves ? convolution(node, from, window, numbers(node, 1))
                     : add({.kind = kMaxPool, .input = from.number, .window = window}, false);
  }

  /// A convolution whose window is the whole map.
  Value linear(const onnx::Node& node, Value from) {
    const auto& sizes = constant(node, 1).dims();
    require(from.flat && sizes.size() == 2 && integer(node, "transA", 0) == 0 &&
            number(node, "alpha", 1) == 1 && number(node, "beta", 1) == 1);
    const Shape input = shapes_[from.number];
    return convolution(node, from, {{input.height, input.width}},
                       integer(node, "transB", 0) == 0 ? transposed(numbers(node, 1), sizes[0])
                                                       : numbers(node, 1));
  }

  /// The weights are by output channel, input channel, row and column.
  Value convolution(const onnx::Node& node, Value from, const SlidingWindow& window,
                    const std::vector<float>& weights) {
    const int inputs = shapes_[from.number].channels;
    const bool depthwise = integer(node, "group", 1) != 1;
    const Shape filter{depthwise ? 1 : inputs, window.size[0], window.size[1]};
    GraphNode made{.input = from.number,
                   .channels = static_cast<int>(weights.size() / filter.size()),
                   .window = window,
                   .depthwise = depthwise,
                   .weights = weights};
    require(!depthwise || (integer(node, "group", 1) == inputs && made.channels == inputs));
    made.biases = has_input(node, 2) ? numbers(node, 2) : std::vector<float>(made.channels);
    require(weights.size() == made.biases.size() * filter.size());
    for (std::size_t start = 0; start < weights.size(); start += filter.size()) {
      to_channels_last(&weights[start], filter, 0, 1, &made.weights[start]);
    }
    return add(std::move(made), from.flat);
  }

  Value mean(const onnx::Node& node, Value from) {
    std::set<int> axes;
    const Integers stated = integers(node, "axes");
    for (const float axis :
         has_input(node, 1) ? numbers(node, 1) : std::vector<float>(stated.begin(), stated.end())) {
      axes.insert(static_cast<int>(axis + 4) % 4);
    }
    require(!from.flat && (node.op_type() != "ReduceMean" || axes == std::set{2, 3}));
    return add({.kind = kMean, .input = from.number}, integer(node, "keepdims", 1) == 0);
  }

  Value arithmetic(const onnx::Node& node, Value from) {
    const std::string& name = node.op_type();
    if (values_.contains(node.input(1))) {
      const Value other = value(node.input(1));
      require(name == "Add" && from.flat == other.flat);
      return add({.kind = kSum, .input = from.number, .other = other.number}, from.flat);
    }
    const std::vector<float> given = numbers(node, 1);
    const auto& sizes = constant(node, 1).dims();
    const int channels = shapes_[from.number].channels;
    const int axis = sizes.size() - (from.flat ? 1 : 3);
    require(given.size() == 1 ||
            (std::ssize(given) == channels && axis >= 0 && sizes[axis] == channels));
    std::vector<float> scales(channels, 1);
    std::vector<float> offsets(channels, 0);
    for (int i = 0; i < channels; ++i) {
      const float each = given[i % given.size()];
      (name == "Add" || name == "Sub" ? offsets : scales)[i] =
          name == "Sub" ? -each : (name == "Div" ? 1 / each : each);
    }
    return affine(from, std::move(scales), std::move(offsets));
  }

  Value normalization(const onnx::Node& node, Value from) {
    std::vector<float> scales = numbers(node, 1);
    std::vector<float> offsets = numbers(node, 2);
    const std::vector<float> means = numbers(node, 3);
    const std::vector<float> variances = numbers(node, 4);
    require(std::ssize(scales) == shapes_[from.number].channels);
    for (std::size_t i = 0; i < scales.size(); ++i) {
      scales[i] /= std::sqrt(variances.at(i) + number(node, "epsilon", 1e-5F));
      offsets.at(i) -= means.at(i) * scales[i];
    }
    return affine(from, std::move(scales), std::move(offsets));
  }

  /// Scales and shifts each channel. Where possible, that is folded into the convolution before.
  Value affine(Value from, std::vector<float> scales, std::vector<float> offsets) {
    if (!from.unshared || graph[from.number - 1].kind != kConvolution ||
        graph[from.number - 1].relu) {
      return add({.kind = kAffine, .input = from.number, .weights = scales, .biases = offsets},
                 from.flat);
    }
    GraphNode& node = graph[from.number - 1];
    const std::size_t taps = node.weights.size() / scales.size();
    for (std::size_t i = 0; i < scales.size(); ++i) {
      std::for_each_n(&node.weights[i * taps], taps, [&](float& weight) { weight *= scales[i]; });
      node.biases[i] = node.biases[i] * scales[i] + offsets[i];
    }
    return from;
  }

  std::vector<Shape> shapes_;
  std::map<std::string, Value> values_;
  std::map<std::string, int> uses_;
  std::map<std::string, const onnx::Tensor*> constants_;
};

}  // namespace

OwnLayers in_own_layers(const onnx::Graph& graph, const std::string& input, Shape shape,
                        const std::string& output) {
  try {
    GraphImport imported(graph, input, shape, output);
    // A network of only linear layers is left to ONNX Runtime, which gains more from whole batches.
    const std::vector<Shape> shapes = shapes_of(imported.graph, {shape});
    bool slides = false;
    for (std::size_t i = 0; i < imported.graph.size(); ++i) {
      slides = slides ||
               (imported.graph[i].channels > 0 && shapes[i + 1].size() > shapes[i + 1].channels);
    }
    require(slides && Network::frame_size(imported.graph, {shape}) <= kLargestFrame);
    return {std::make_shared<PlainNetwork>(std::move(imported.graph), shape),
            imported.ends_in_softmax};
  } catch (const InputError&) {
    return {};
  }
}

}  // namespace r2b2
