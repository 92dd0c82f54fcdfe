#include "runtimes/onnx/onnx_gradient.hpp"

#include <algorithm>
#include <cmath>

#include "data/support/text.hpp"
#include "r2b2/random.hpp"
#include "runtimes/onnx/gradient_rules.hpp"

namespace r2b2 {
namespace {

bool is_among(const onnx::Node& node, const std::set<std::string>& operators) {
  return operators.contains(node.op_type());
}

/// Where a quantized operator has its operands. Each is followed by its scale and zero point.
struct QuantizedForm {
  std::string plain;
  std::vector<int> operands;
  /// The position of the result's scale, and that of a bias.
  int result;
  int bias = 99;
};

/// Writes a node that computes in integers as one in floats, between Dequantize- and
/// QuantizeLinear.
void add_in_floats(onnx::Node node, GraphWriter& writer) {
  static const std::map<std::string, QuantizedForm> kForms = {
      {"QLinearConv", {"Conv", {0, 3}, 6, 8}},
      {"QGemm", {"Gemm", {0, 3}, 7, 6}},
      {"QLinearMatMul", {"MatMul", {0, 3}, 6}},
      {"QLinearAdd", {"Add", {0, 3}, 6}},
      {"QLinearMul", {"Mul", {0, 3}, 6}},
      {"QLinearConcat", {"Concat", {}, 0}},
      {"QLinearSigmoid", {"Sigmoid", {0}, 3}},
      {"QLinearLeakyRelu", {"LeakyRelu", {0}, 3}},
      {"QLinearSoftmax", {"Softmax", {0}, 3}},
      {"QLinearAveragePool", {"AveragePool", {0}, 3}},
      {"QLinearGlobalAveragePool", {"GlobalAveragePool", {0}, 3}},
      {"ConvInteger", {"Conv", {0, 1}, 99}},
      {"MatMulInteger", {"MatMul", {0, 1}, 99}}};
  if (!kForms.contains(node.op_type()) || integer(node, "channels_last", 0) != 0) {
    *writer.model.mutable_graph()->add_node() = std::move(node);
    return;
  }
  QuantizedForm form = kForms.at(node.op_type());
  for (int i = 2; form.plain == "Concat" && i < node.input_size(); i += 3) {
    form.operands.push_back(i);
  }
  const auto input = [&](int i) { return Term{&writer, has_input(node, i) ? node.input(i) : ""}; };
  const bool whole = node.op_type().ends_with("Integer");
  std::vector<Operand> operands;
  for (const int i : form.operands) {
    // Weights may have a scale and a zero point for each of their outputs.
    const bool by_row = i > 0 && (form.plain == "Conv" || integer(node, "transB", 0) != 0);
    const auto spread = [&](const Term& each) {
      return by_row ? op("Reshape", each,
                         {form.plain == "Conv" ? Integers{-1, 1, 1, 1} : Integers{-1, 1}})
                    : each;
    };
    Term value = op("Cast", input(i), {}, {{"to", 1}});
    if (has_input(node, i + 2)) {
      value = value - spread(op("Cast", input(i + 2), {}, {{"to", 1}}));
    }
    operands.emplace_back(whole ? value : value * spread(input(i + 1)));
  }
  if (has_input(node, form.bias)) {
    operands.emplace_back(op("Cast", input(form.bias), {}, {{"to", 1}}) * input(1) * input(4) *
                          number(node, "alpha", 1));
  }
  onnx::Node like;
  std::ranges::copy_if(
      node.attribute(), RepeatedFieldBackInserter(like.mutable_attribute()),
      [](auto& each) { return each.name() != "channels_last" && each.name() != "opset"; });
  const Term result = writer.add(form.plain, operands, {}, like);
  has_input(node, form.result)
      ? op("QuantizeLinear", result, {input(form.result), input(form.result + 1)})
      : op("Cast", result, {}, {{"to", whole ? ONNX_TENSOR_ELEMENT_DATA_TYPE_INT32 : 1}});
  writer.model.mutable_graph()->mutable_node()->rbegin()->set_output(0, node.output(0));
}

/// The model for inputs of one shape, with no operator that computes in integers.
onnx::Model prepared(onnx::Model model, const std::string& input, int type, const Integers& sizes) {
  const SeenValues none;
  GraphWriter writer(none, 0, "r2b2/float/");
  const auto nodes = std::move(*model.mutable_graph()->mutable_node());
  writer.model = std::move(model);
  onnx::Graph& graph = *writer.model.mutable_graph();
  // Weights that are also listed as inputs would not count as constants.
  writer.model.set_ir_version(std::max<std::int64_t>(writer.model.ir_version(), 4));
  graph.clear_node();
  graph.clear_input();
  graph.clear_value_info();
  std::ranges::for_each(*graph.mutable_output(), &onnx::Value::clear_type);
  declare_input(graph, input, type, sizes);
  for (const onnx::Node& node : nodes) {
    add_in_floats(node, writer);
  }
  return simplified(writer.model);
}

/// The value from which a closing softmax, sigmoid or argmax makes `output`.
std::string logits_before(const onnx::Graph& graph, std::string output) {
  std::string found;
  for (auto node = graph.node().rbegin(); node != graph.node().rend(); ++node) {
    const bool closes = is_among(*node, {"Softmax", "LogSoftmax", "Sigmoid", "ArgMax"});
    if (node->output(0) == output &&
        (closes || is_among(*node, {"Identity", "Cast", "Reshape", "Flatten", "Squeeze", "Log",
                                    "QuantizeLinear", "DequantizeLinear"}))) {
      output = node->input(0);
      found = closes ? output : found;
    }
  }
  // The try without `before_softmax` will give the reason.
  return found.empty() ? throw InputError("") : found;
}

void set_outputs(onnx::Model& model, const std::vector<std::string>& names) {
  model.mutable_graph()->clear_output();
  for (const std::string& name : names) {
    model.mutable_graph()->add_output()->set_name(name);
  }
}

/// Runs the model once, and keeps every value.
SeenValues surveyed(onnx::Model& model, const Ort::Value& sample) {
  std::set<std::string> varying = {model.graph().input(0).name()};
  std::set<std::string> names = varying;
  for (const onnx::Node& node : model.graph().node()) {
    if (is_among(node, {"If", "Loop", "Scan"})) {
      throw InputError("the operator " + node.op_type() + " has no gradient rule");
    }
    if (node.op_type().starts_with("Random") ||
        (!is_among(node, {"Shape", "Size"}) && std::ranges::any_of(node.input(), [&](auto& name) {
          return !name.empty() && varying.contains(name);
        }))) {
      varying.insert(node.output().begin(), node.output().end());
    }
    names.insert(node.input().begin(), node.input().end());
    names.insert(node.output().begin(), node.output().end());
  }
  names.erase("");
  set_outputs(model, {names.begin(), names.end()});
  OnnxSession session(model, ORT_DISABLE_ALL);
  SeenValues seen;
  for (Ort::Value& value : session.run({&sample, 1})) {
    const std::string& name = session.outputs[seen.size()];
    SeenValue& known = seen[name] = {.varies = varying.contains(name)};
    if (value.IsTensor()) {
      known.type = value.GetTensorTypeAndShapeInfo().GetElementType();
      known.sizes = value.GetTensorTypeAndShapeInfo().GetShape();
    }
    known.value = std::move(value);
  }
  return seen;
}

/// One walk from the scores back to the image. The graph's first input is the slope of the scores.
onnx::Model backward_graph(const onnx::Model& model, const SeenValues& seen,
                           const std::string& scores) {
  constexpr int kOpset = 18;
  GraphWriter writer(seen, kOpset);
  declare_input(*writer.model.mutable_graph(), "r2b2/slope", 1, seen.at(scores).sizes);
  std::map<std::string, Term> slopes = {{scores, {&writer, "r2b2/slope"}}};
  const auto has_slope = [&](const std::string& name) { return slopes.contains(name); };
  const std::vector<const onnx::Node*> nodes = nodes_for(model.graph(), scores);
  for (auto each = nodes.rbegin(); each != nodes.rend(); ++each) {
    const onnx::Node& node = **each;
    if (std::ranges::none_of(node.output(), has_slope)) {
      continue;
    }
    BackStep step{node, opset_of(model)};
    for (const std::string& name : node.output()) {
      step.slopes.emplace_back(has_slope(name) || name.empty()
                                   ? slopes[name]
                                   : writer.add("ConstantOfShape", {seen.at(name).sizes}));
    }
    step.dy = std::get<Term>(step.slopes.front());
    for (const std::string& name : node.input()) {
      // Truth values and positions have no slope.
      if (!name.empty() && seen.at(name).varies &&
          seen.at(name).type != ONNX_TENSOR_ELEMENT_DATA_TYPE_BOOL &&
          seen.at(name).type != ONNX_TENSOR_ELEMENT_DATA_TYPE_INT64) {
        const Term slope = slope_by_rule(step);
        slopes[name] = has_slope(name) ? slopes[name] + slope : slope;
      }
      ++step.wanted;
    }
  }
  const std::string& input = model.graph().input(0).name();
  if (!has_slope(input)) {
    throw InputError("its scores are cut off from its input, as by a comparison");
  }
  set_outputs(writer.model, {op("Identity", slopes[input]).name});
  return std::move(writer.model);
}

/// Throws unless a small step along the gradient changes the scores as the gradient foretells.
void check_against_differences(const Differentiator& way, Array sample) {
  const auto [least, most] = std::ranges::minmax(sample.values);
  // In a flat picture, the values that a pool compares are tied, and there is no one gradient.
  Rng rng(0);
  for (float& value : sample.values) {
    value += static_cast<float>(rng.uniform(-0.02, 0.02)) * (most - least);
  }
  const TracedPass pass = way.trace(sample);
  Array weights = pass.scores;
  std::ranges::generate(weights.values, [&] { return rng.normal(); });
  const std::vector<float> gradient = pass.pull_back(weights).values;
  for (const float share : {1e-3F, 1e-4F, 1e-2F, 1e-5F, 1e-6F, 1e-7F, 3e-8F}) {
    double foretold = 0;
    double found = 0;
    for (const float step : {share * (most - least), share * (least - most)}) {
      Array moved = sample;
      for (std::size_t i = 0; i < gradient.size(); ++i) {
        moved.values[i] += gradient[i] > 0 ? step : (gradient[i] < 0 ? -step : 0);
        foretold += std::abs(gradient[i] * (moved.values[i] - sample.values[i]));
      }
      found +=
          std::copysign(1, step) * std::inner_product(weights.values.begin(), weights.values.end(),
                                                      way.trace(moved).scores.values.begin(), 0.0);
    }
    if (std::abs(found - foretold) <= 0.2 * foretold) {
      return;
    }
  }
  throw InputError("its gradient disagrees with differences of its scores");
}

}  // namespace

Differentiator onnx_gradient(onnx::Model model, const std::string& input,
                             ONNXTensorElementDataType type, const GradientRequest& request) try {
  model = prepared(std::move(model), input, type,
                   {request.sample.sizes.begin(), request.sample.sizes.end()});
  const std::string scores =
      request.before_softmax ? logits_before(model.graph(), request.output) : request.output;
  onnx::Graph needed;
  for (const onnx::Node* node : nodes_for(model.graph(), scores)) {
    *needed.add_node() = *node;
  }
  model.mutable_graph()->mutable_node()->Swap(needed.mutable_node());
  const SeenValues seen = surveyed(model, value_from(request.sample, type));
  const auto backward = std::make_shared<OnnxSession>(backward_graph(model, seen, scores));

  // The forward pass returns the scores, and then the values that the backward pass reads.
  std::vector<std::string> outputs = backward->inputs;
  onnx::Node& copy = *model.mutable_graph()->add_node();
  copy.set_op_type("Identity");
  copy.add_input(scores);
  copy.add_output(outputs[0]);
  set_outputs(model, outputs);
  Differentiator way{
      [forward = std::make_shared<OnnxSession>(model), backward, type](const Array& images) {
        const Ort::Value value = value_from(images, type);
        const auto values = std::make_shared<std::vector<Ort::Value>>(forward->run({&value, 1}));
        return TracedPass{returned_tensor(values->front()).array,
                          [backward, values](const Array& slope) {
                            values->front() = value_from(slope);
                            return returned_tensor(backward->run(*values).front()).array;
                          }};
      }};

  bool smooth = type == ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT;
  for (const onnx::Node& node : model.graph().node()) {
    if (const auto result = seen.find(node.output(0));
        result != seen.end() && result->second.varies) {
      const std::string kind = type_name(result->second.type);
      if (node.op_type().ends_with("QuantizeLinear") ||
          is_among(node, {"Round", "Floor", "Ceil", "Sign"}) ||
          (node.op_type() == "Cast" && (kind.ends_with("int8") || kind == "int32"))) {
        way.remark = kRoundingRemark;
      }
      smooth = smooth && way.remark.empty() && !kind.ends_with("float16") &&
               !node.op_type().starts_with("Random");
    }
  }
  if (smooth) {
    check_against_differences(way, request.sample);
  }
  return way;
} catch (const Ort::Exception& error) {
  throw InputError("ONNX Runtime refuses its gradient: " + onnx_cause(error));
}

}  // namespace r2b2
