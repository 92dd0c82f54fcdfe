// One small case for each operator, on each back end, forward and backward.

#include <cmath>

#include "data/support/files.hpp"
#include "models/runtimes/onnx/onnx_runtime.hpp"
#include "runtimes/onnx/graph_writer.hpp"
#include "support/temporary_folder.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

using Ints = Integers;
using X = const Term&;
using Layers = Term (*)(X);

constexpr Shape kInput{3, 6, 7};

/// Fixed numbers from -1 to 1, plus `offset`.
Array some(const std::vector<std::size_t>& sizes, float offset = 0) {
  Array array{
      sizes, std::vector<float>(std::reduce(sizes.begin(), sizes.end(), 1UL, std::multiplies<>()))};
  Rng rng(array.values.size());
  std::ranges::generate(array.values, [&] { return offset + rng.uniform(-1, 1); });
  return array;
}

Term cast_to(X x, int type) { return op("Cast", x, {}, {{"to", type}}); }
Term byte_of(X x, float value) {
  return cast_to(x.writer->constant(value), ONNX_TENSOR_ELEMENT_DATA_TYPE_UINT8);
}
Term quantized(X x) { return op("QuantizeLinear", x, {0.05F, byte_of(x, 128)}); }
Term dequantized(X x) { return op("DequantizeLinear", x, {0.05F, byte_of(x, 128)}); }
Term kernel_for(X x) { return x.writer->constant(some({2, 4, 1, 1})); }

struct OperatorCase {
  const char* name;
  /// From [1, 4, 6, 7].
  Layers layers;
  bool has_own_layer = false;
  int opset = 20;
  /// For a case that rounds: the smooth function whose gradient it should have.
  Layers smooth = nullptr;
};

// clang-format off
const std::vector<OperatorCase>& operator_cases() {
  static const std::vector<OperatorCase> kCases = {
    {"Add", [](X x) { return x + op("Conv", x, {some({4, 4, 1, 1})}); }, true},
    {"Affine", [](X x) { return (x * some({4, 1, 1}) - 0.5F) / 3.0F; }, true},
    {"BatchNormalization", [](X x) { return op("BatchNormalization", op("Relu", x), {some({4}), some({4}), some({4}), some({4}, 2)}); }, true},
    {"Conv", [](X x) { return op("Conv", x, {some({5, 4, 3, 2}), some({5})}, {{"pads", Ints{1, 0, 1, 0}}}); }, true},
    {"ConvStrided", [](X x) { return op("Conv", x, {some({5, 4, 3, 3})}, {{"strides", Ints{2, 3}}}); }, true},
    {"Gemm", [](X x) { return op("Gemm", op("Flatten", x), {some({5, 168}), some({5})}, {{"transB", 1}}); }, true},
    {"GlobalAveragePool", [](X x) { return op("GlobalAveragePool", x); }, true},
    {"MaxPool", [](X x) { return op("MaxPool", x, {}, {{"kernel_shape", Ints{3, 3}}, {"strides", Ints{2, 2}}, {"pads", Ints{1, 1, 1, 1}}}); }, true},
    {"ReduceMean", [](X x) { return op("ReduceMean", x, {Ints{-1, -2}}); }, true},
    {"Relu", [](X x) { return op("Relu", x); }, true},
    {"Attention", [](X x) { return op("Attention", x, {op("Sin", x), op("Tanh", x), some({6, 6})}); }, false, 23},
    {"AveragePool", [](X x) { return op("AveragePool", x, {}, {{"kernel_shape", Ints{3, 2}}, {"strides", Ints{2, 1}}, {"pads", Ints{1, 0, 1, 1}}, {"ceil_mode", 1}}); }},
    {"Broadcast", [](X x) { return x / (op("ReduceSumSquare", x, {Ints{1}}) + 1.0F) - x * op("GlobalMaxPool", x); }},
    {"Clip", [](X x) { return op("Clip", x, {-0.3F, 0.6F}); }},
    {"ClipByAttributes", [](X x) { return op("Clip", x, {}, {{"min", 0.0F}}); }, false, 9},
    {"Concat", [](X x) { return op("Concat", x, {op("Sin", x), x}, {{"axis", -2}}); }},
    {"ConvDepthwise", [](X x) { return op("Conv", x, {some({8, 1, 3, 3})}, {{"group", 4}, {"strides", Ints{2, 2}}, {"auto_pad", "SAME_UPPER"}}); }},
    {"ConvDepthwiseWide", [](X x) { return op("Conv", x, {some({4, 1, 5, 5})}, {{"group", 4}, {"strides", Ints{2, 2}}, {"pads", Ints{2, 2, 2, 2}}}); }, true},
    {"ConvDepthwiseClipped", [](X x) { const Term wide = op("Clip", op("Conv", x, {some({119, 4, 1, 1})}), {0.0F, 0.4F});
       return op("Clip", op("Conv", wide, {some({119, 1, 3, 2}), some({119})}, {{"group", 119}, {"pads", Ints{1, 0, 1, 0}}}), {0.0F, 0.6F}) * 0.1F; }, true},
    {"ConvGrouped", [](X x) { return op("Conv", x, {some({6, 2, 2, 3})}, {{"group", 2}, {"dilations", Ints{2, 1}}, {"pads", Ints{0, 2, 1, 0}}}); }},
    {"DepthToSpace", [](X x) { return op("DepthToSpace", x, {}, {{"blocksize", 2}}); }},
    {"Einsum", [](X x) { return op("Einsum", x, {op("Sin", x)}, {{"equation", "bhid,bhjd->bhij"}}); }},
    {"Elu", [](X x) { return op("Elu", x) + op("Selu", x); }},
    {"Expand", [](X x) { return op("Expand", op("ReduceL2", x, {Ints{2}}), {Ints{1, 4, 2, 7}}); }},
    {"Functions", [](X x) { return op("Erf", x) + op("Cos", x) * op("Exp", op("Neg", op("Abs", x))) + op("Softplus", x); }},
    {"Gather", [](X x) { return op("Gather", x, {Ints{5, 0, 5}}, {{"axis", 3}}); }},
    {"Gelu", [](X x) { return op("Gelu", x) * op("Gelu", x, {}, {{"approximate", "tanh"}}); }},
    {"GemmTransposed", [](X x) { return op("Gemm", op("Reshape", x, {Ints{24, 7}}), {op("Reshape", x, {Ints{7, 24}})}, {{"transA", 1}, {"transB", 1}, {"alpha", 0.5F}}); }},
    {"HardSwish", [](X x) { return op("HardSwish", x * 3.0F) + op("HardSigmoid", x * 3.0F); }},
    {"InstanceNormalization", [](X x) { return op("InstanceNormalization", x, {some({4}), some({4})}); }},
    {"LayerNormalization", [](X x) { return op("LayerNormalization", x, {some({6, 7}), some({6, 7})}, {{"axis", 2}}); }},
    {"LeakyRelu", [](X x) { return op("LeakyRelu", x) + op("PRelu", x, {some({4, 1, 1})}); }},
    {"LogSoftmax", [](X x) { return op("LogSoftmax", x, {}, {{"axis", 1}}); }},
    {"LRN", [](X x) { return op("LRN", x, {}, {{"size", 3}, {"alpha", 0.5F}}); }},
    {"MatMul", [](X x) { return op("MatMul", op("MatMul", x, {op("Transpose", x, {}, {{"perm", Ints{0, 1, 3, 2}}})}), {some({6})}); }},
    {"Max", [](X x) { return op("Max", x, {0.1F}) + op("Min", x, {x * -2.0F}); }},
    {"MaxOfATie", [](X x) { return op("Max", x, {x, 0.1F}); }},
    {"Mish", [](X x) { return op("Mish", x); }},
    {"Pad", [](X x) { return op("Pad", op("Pad", x, {Ints{0, 0, 2, 0, 0, 0, 1, 3}}, {{"mode", "reflect"}}), {Ints{0, 1, 0, 0, 0, 0, 0, 1}, 2.0F}); }},
    {"Powers", [](X x) { return op("Log", op("Sqrt", op("Reciprocal", op("Pow", x, {2.0F}) + 1.0F))); }},
    {"ReduceMax", [](X x) { return op("ReduceMax", x, {}, {{"axes", Ints{1}}, {"keepdims", 0}}); }, false, 13},
    {"Resize", [](X x) { return op("Resize", x, {Term{}, Term{}, Ints{1, 4, 9, 4}}, {{"mode", "linear"}}); }},
    {"RMSNormalization", [](X x) { return op("RMSNormalization", x, {some({7})}); }, false, 23},
    {"Sigmoid", [](X x) { return x * op("Sigmoid", x); }},
    {"Slice", [](X x) { return op("Slice", op("Slice", x, {Ints{1}, Ints{4}, Ints{2}}), {Ints{6}, Ints{0}, Ints{3}, Ints{-2}}); }},
    {"Softmax", [](X x) { return op("Softmax", x, {}, {{"axis", 2}}); }},
    {"SoftmaxOfOld", [](X x) { return op("Softmax", x, {}, {{"axis", 2}}) * 10.0F; }, false, 11},
    {"Split", [](X x) { return x.writer->add("Split", {x, Ints{1, 3}}, {{"axis", 1}}, {}, 1); }},
    {"Transpose", [](X x) { return op("Squeeze", op("Transpose", x, {}, {{"perm", Ints{2, 0, 3, 1}}})); }},
    {"Where", [](X x) { return op("Where", op("Greater", x, {0.0F}), {x * 2.0F, op("Sin", x)}); }},
    {"Half", [](X x) { return cast_to(op("Neg", cast_to(x, ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT16)), 1); }, false, 20, [](X x) { return op("Neg", x); }},
    {"Round", [](X x) { return op("Round", x * 50.0F) / 50.0F; }, false, 20, [](X x) { return x; }},
    {"QuantizedRelu", [](X x) { return op("DequantizeLinear", op("QuantizeLinear", x, {0.02F, byte_of(x, 0)}), {0.02F, byte_of(x, 0)}); },
     false, 20, [](X x) { return op("Relu", x); }},
    {"QLinearConv", [](X x) { const Term zero = byte_of(x, 128);
       return dequantized(op("QLinearConv", quantized(x), {0.05F, zero, quantized(kernel_for(x)), 0.05F, zero, 0.05F, zero})); },
     false, 20, [](X x) { return op("Conv", x, {dequantized(quantized(kernel_for(x)))}); }},
    {"ConvInteger", [](X x) { const Term scale = x.writer->add("DynamicQuantizeLinear", {x}, {}, {}, 2);
       const auto outputs = x.writer->model.graph().node().rbegin()->output();
       return cast_to(op("ConvInteger", {x.writer, outputs[0]}, {quantized(kernel_for(x)), scale, byte_of(x, 128)}), 1) * (Term{x.writer, outputs[1]} * 0.05F); },
     false, 20, [](X x) { return op("Conv", x, {dequantized(quantized(kernel_for(x)))}); }}};
  return kCases;
}
// clang-format on

Array run_directly(const onnx::Model& model, const Image& image) {
  const Ort::Value input = value_from({{1, 3, 6, 7}, image.pixels});
  return returned_tensor(OnnxSession(model).run({&input, 1}).front()).array;
}

/// A convolution, the layers, and three logits. Our own layers can't run the step that `foreign`
/// adds.
onnx::Model classifier_around(Layers layers, int opset, bool foreign) {
  const SeenValues none;
  GraphWriter writer(none, opset, "");
  onnx::Graph& graph = *writer.model.mutable_graph();
  declare_input(graph, "x", 1, {1, 3, 6, 7});
  const Term image = foreign ? op("Abs", {&writer, "x"}) : Term{&writer, "x"};
  const Term row =
      op("Reshape", layers(op("Conv", image - 0.5F, {some({4, 3, 1, 1})})), {Ints{1, -1}});
  graph.add_output()->set_name(row.name);
  const std::size_t length = run_directly(writer.model, Image(kInput)).values.size();
  graph.mutable_output(0)->set_name((op("MatMul", row, {some({length, 3})}) * 0.3F + 2.0F).name);
  return writer.model;
}

ProbedModel opened(const onnx::Model& model) {
  static const TemporaryFolder kFolder;
  write_file(kFolder / "m.onnx", model.SerializeAsString());
  return onnx_runtime().open(kFolder / "m.onnx", {.outputs = ModelOptions::Outputs::kLogits}, {});
}

/// Of the first logit's lead over the second, by central differences.
Image differences_of(const onnx::Model& model, const Image& image) {
  constexpr float kStep = 4e-4F;
  OnnxSession session(model);
  const auto lead = [&](int pixel, float step) {
    Array moved{{1, 3, 6, 7}, image.pixels};
    moved.values[pixel] += step;
    const Ort::Value input = value_from(moved);
    const Array logits = returned_tensor(session.run({&input, 1}).front()).array;
    return logits.values[0] - logits.values[1];
  };
  Image gradient(kInput);
  for (int i = 0; i < kInput.size(); ++i) {
    gradient.pixels[i] = (lead(i, kStep) - lead(i, -kStep)) / (2 * kStep);
  }
  return gradient;
}

class OnnxOperator : public testing::TestWithParam<OperatorCase> {};

TEST_P(OnnxOperator, FollowsOnnxRuntimeForwardAndItsDifferencesBackward) {
  const OperatorCase& given = GetParam();
  Rng rng(3);
  Image image(kInput);
  std::ranges::generate(image.pixels, [&] { return rng.uniform(0.01, 0.99); });
  const Image expected = differences_of(
      classifier_around(given.smooth != nullptr ? given.smooth : given.layers, given.opset, false),
      image);
  for (const bool foreign : {false, true}) {
    const onnx::Model model = classifier_around(given.layers, given.opset, foreign);
    const ProbedModel probed = opened(model);
    SCOPED_TRACE(probed.form);
    EXPECT_EQ(probed.form == "in R2-B2's own layers", given.has_own_layer && !foreign);
    EXPECT_THAT(probed.classifier->classify(image).log_probabilities,
                testing::Pointwise(
                    testing::FloatNear(1e-4F),
                    Answer::from_logits(run_directly(model, image).values).log_probabilities));
    ASSERT_TRUE(probed.classifier->has_gradients()) << probed.gradient_remark();
    EXPECT_EQ(probed.gradient_remark().empty(),
              given.smooth == nullptr || given.name == std::string("Half"));
    const auto lead = [](std::size_t /*index*/, const Answer& /*answer*/) {
      return std::vector<double>{1, -1, 0};
    };
    EXPECT_LT(
        l2_distance(probed.classifier->gradients({&image, 1}, lead).front().by_pixel, expected),
        0.02 * l2_distance(expected, Image(kInput)));
  }
}

INSTANTIATE_TEST_SUITE_P(Each, OnnxOperator, testing::ValuesIn(operator_cases()),
                         [](const auto& each) { return each.param.name; });

TEST(OnnxGradient, AnOperatorWithoutARuleIsNamed) {
  const ProbedModel probed =
      opened(classifier_around([](X x) { return op("Atan", x); }, 20, false));
  EXPECT_FALSE(probed.classifier->has_gradients());
  EXPECT_EQ(probed.gradient_remark(), "the operator Atan has no gradient rule");
}

}  // namespace
}  // namespace r2b2
