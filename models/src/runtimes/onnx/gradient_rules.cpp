// One rule for each operator: from the slope of its output to that of an input.

#include "runtimes/onnx/gradient_rules.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "data/support/text.hpp"

namespace r2b2 {
namespace {

using S = const BackStep&;

[[noreturn]] void refuse_operator(S s, const std::string& detail = "") {
  throw InputError("the operator " + printable(s.node.op_type()) + " has no gradient rule" +
                   detail);
}

Term reshaped(const Term& value, const Integers& sizes) { return op("Reshape", value, {sizes}); }
Term as_floats(const Term& truth) { return op("Cast", truth, {}, {{"to", 1}}); }
/// 1 where that holds, and else 0.
Term above(const Term& a, const Operand& b) { return as_floats(op("Greater", a, {b})); }
Term below(const Term& a, const Operand& b) { return as_floats(op("Less", a, {b})); }
Term sum_over(const Term& value, const Integers& axes) { return op("ReduceSum", value, {axes}); }

Integers axes_from(int first, int rank) {
  Integers axes(rank - first);
  std::iota(axes.begin(), axes.end(), first);
  return axes;
}

/// Sums a slope of these sizes over the axes along which the wanted input was broadcast.
Term unbroadcast(S s, const Term& slope, const Integers& sizes) {
  Integers axes;
  for (int axis = 0, own = s.rank() - static_cast<int>(sizes.size()); own < s.rank();
       ++axis, ++own) {
    if (sizes[axis] > 1 && (own < 0 || s.sizes()[own] == 1)) {
      axes.push_back(axis);
    }
  }
  return sizes == s.sizes() ? slope
                            : reshaped(axes.empty() ? slope : sum_over(slope, axes), s.sizes());
}

Term unbroadcast(S s, const Term& slope) { return unbroadcast(s, slope, s.output_sizes()); }

/// A parameter with one value for each place along an axis, ready to be broadcast.
Term per_place(S s, const Term& parameter, int axis) {
  Integers sizes(s.rank() - axis, 1);
  sizes[0] = -1;
  return reshaped(parameter, sizes);
}

/// Swaps the last two axes.
Term swapped(const Term& value, std::size_t rank) {
  Integers order = axes_from(0, static_cast<int>(rank));
  std::swap(order[rank - 1], order[rank - 2]);
  return op("Transpose", value, {}, {{"perm", order}});
}

Term gelu(S s) {
  constexpr auto kRootOfHalf = static_cast<float>(1 / std::numbers::sqrt2);
  constexpr auto kPeak = static_cast<float>(std::numbers::inv_sqrtpi) * kRootOfHalf;
  const Term x = s.x();
  if (attribute(s.node, "approximate").s() == "tanh") {
    const Term t = op("Tanh", x * (x * x * (2 * kPeak * 0.044715F) + 2 * kPeak));
    return s.dy * (t * 0.5F + 0.5F + x * (1 - t * t) * (x * x * (3 * kPeak * 0.044715F) + kPeak));
  }
  return s.dy * (op("Erf", x * kRootOfHalf) * 0.5F + 0.5F + x * op("Exp", x * x * -0.5F) * kPeak);
}

Term clip(S s) {
  const auto limit = [&](int position, const char* name, float otherwise) -> Operand {
    return has_input(s.node, position) ? Operand(s.x(position)) : number(s.node, name, otherwise);
  };
  return s.dy * as_floats(op("And", op("Greater", s.y(), {limit(1, "min", -INFINITY)}),
                             {op("Less", s.y(), {limit(2, "max", INFINITY)})}));
}

/// Rounding is passed straight through, but what is clipped has no slope. A quantized file has no
/// other ReLU than this clipping.
Term quantize(S s) {
  const std::string type = type_name(s.dy.writer->seen.at(s.node.output(0)).type);
  const Term scale = per_place(s, s.x(1), s.axis(1));
  const Term steps =
      has_input(s.node, 2) ? s.x() / scale + per_place(s, s.x(2), s.axis(1)) : s.x() / scale;
  const float lowest = type == "int8" ? -128 : 0;
  return type.ends_with("int8")
             ? s.dy / scale * above(steps, lowest) * below(steps, lowest + 255.5F)
             : s.dy / scale;
}

Term convolution(S s) {
  const Integers& kernel = s.input(1).sizes;
  const int axes = s.rank() - 2;
  const std::int64_t group = integer(s.node, "group", 1);
  const Integers strides = integers(s.node, "strides", Integers(axes, 1));
  const Integers dilations = integers(s.node, "dilations", Integers(axes, 1));
  const std::string& automatic = attribute(s.node, "auto_pad").s();
  Integers pads = integers(s.node, "pads", Integers(2L * axes));
  Integers flipped_pads = pads;
  Integers unread(axes);
  for (int i = 0; i < axes; ++i) {
    const std::int64_t reach = dilations[i] * (kernel[i + 2] - 1);
    const std::int64_t total =
        (s.output_sizes()[i + 2] - 1) * strides[i] + reach + 1 - s.sizes()[i + 2];
    if (automatic.starts_with("SAME")) {
      pads[i] = std::max<std::int64_t>(total + (automatic == "SAME_LOWER" ? 1 : 0), 0) / 2;
    }
    pads[i + axes] = std::max<std::int64_t>(total - pads[i], 0);
    unread[i] = pads[i] + pads[i + axes] - total;
    flipped_pads[i] = reach - pads[i];
    flipped_pads[i + axes] = reach - pads[i + axes];
  }
  if (count_of(strides) > 1 || std::ranges::min(flipped_pads) < 0) {
    return op("ConvTranspose", s.dy, {s.x(1)},
              {{"strides", strides},
               {"dilations", dilations},
               {"group", group},
               {"pads", pads},
               {"output_padding", unread}});
  }
  // ONNX Runtime is far quicker at a convolution with the flipped kernel.
  Integers sizes = kernel;
  sizes[0] = s.sizes()[1];
  sizes[1] = kernel[0] / group;
  Term weights = reshaped(s.x(1), {group, sizes[1], kernel[1], -1});
  weights = op("Transpose", weights, {}, {{"perm", Integers{0, 2, 1, 3}}});
  weights = op("Slice", weights, {Integers{-1}, Integers{INT64_MIN}, Integers{3}, Integers{-1}});
  return op("Conv", s.dy, {reshaped(weights, sizes)},
            {{"dilations", dilations}, {"group", group}, {"pads", flipped_pads}});
}

Term max_pool(S s) {
  GraphWriter& writer = *s.dy.writer;
  const Term places = writer.add("MaxPool", {s.x()}, {}, s.node, 1);
  return reshaped(
      op("ScatterElements", writer.add("ConstantOfShape", {Integers{count_of(s.sizes())}}),
         {reshaped(places, {-1}), reshaped(s.dy, {-1})}, {{"reduction", "add"}}),
      s.sizes());
}

Term product(S s) {
  Integers left = s.input(0).sizes;
  Integers right = s.input(1).sizes;
  Integers sizes = s.output_sizes();
  if (right.size() == 1) {
    right.push_back(1);
    sizes.push_back(1);
  }
  if (left.size() == 1) {
    left.insert(left.begin(), 1);
    sizes.insert(sizes.end() - 1, 1);
  }
  const Term dy = reshaped(s.dy, sizes);
  sizes[sizes.size() - 1 - s.wanted] = left.back();
  const Term slope = s.wanted == 0
                         ? op("MatMul", dy, {swapped(reshaped(s.x(1), right), right.size())})
                         : op("MatMul", swapped(reshaped(s.x(0), left), left.size()), {dy});
  if (s.wanted == 1 && s.rank() == 1) {
    sizes.pop_back();
  }
  return unbroadcast(s, reshaped(slope, sizes), sizes);
}

Term gemm(S s) {
  const std::int64_t first = integer(s.node, "transA", 0);
  const std::int64_t second = integer(s.node, "transB", 0);
  if (s.wanted == 2) {
    return unbroadcast(s, s.dy * number(s.node, "beta", 1));
  }
  const Term slope = s.wanted == 0 ? op("Gemm", s.dy, {s.x(1)}, {{"transB", 1 - second}})
                                   : op("Gemm", s.x(0), {s.dy}, {{"transA", 1 - first}});
  return ((s.wanted == 0 ? first : second) == 0 ? slope : swapped(slope, 2)) *
         number(s.node, "alpha", 1);
}

/// The gradient is another Einsum, with the subscripts of the wanted input and the output swapped.
Term einsum(S s) {
  const std::string& equation = attribute(s.node, "equation").s();
  const std::size_t arrow = equation.find("->");
  std::vector<std::string> terms = split(equation.substr(0, arrow), ",");
  std::vector<Operand> operands;
  operands.reserve(s.node.input_size());
  for (int i = 0; i < s.node.input_size(); ++i) {
    operands.emplace_back(i == s.wanted ? s.dy : s.x(i));
  }
  if (arrow == std::string::npos) {
    refuse_operator(s, " where its output is left unstated");
  }
  const std::string result = std::exchange(terms.at(s.wanted), equation.substr(arrow + 2));
  return s.dy.writer->add("Einsum", operands, {{"equation", join(terms, ",") + "->" + result}});
}

Term softmax_slope(const Term& shares, const Term& slope, const Integers& axes) {
  const Term weighted = shares * slope;
  return weighted - shares * sum_over(weighted, axes);
}

Term softmax(S s) {
  const Integers axes = s.opset < 13 ? axes_from(s.axis(1), s.rank()) : Integers{s.axis(-1)};
  return s.node.op_type() == "Softmax" ? softmax_slope(s.y(), s.dy, axes)
                                       : s.dy - op("Exp", s.y()) * sum_over(s.dy, axes);
}

Term attention(S s) {
  const bool masked = has_input(s.node, 3);
  if (s.rank() != 4 || s.wanted > 2 || s.node.input_size() > 4 ||
      integer(s.node, "is_causal", 0) != 0 || s.input(0).sizes[1] != s.input(1).sizes[1]) {
    refuse_operator(s, " in this form");
  }
  const float scale =
      number(s.node, "scale", 1 / std::sqrt(static_cast<float>(s.input(0).sizes[3])));
  Term scores = op("MatMul", s.x(0) * scale, {swapped(s.x(1), 4)});
  if (masked) {
    scores = scores +
             (s.input(3).type == ONNX_TENSOR_ELEMENT_DATA_TYPE_BOOL ? op("Log", s.x(3)) : s.x(3));
  }
  const Term shares = op("Softmax", scores);
  if (s.wanted == 2) {
    return op("MatMul", swapped(shares, 4), {s.dy});
  }
  const Term slope = softmax_slope(shares, op("MatMul", s.dy, {swapped(s.x(2), 4)}), {3});
  return op("MatMul", s.wanted == 0 ? slope : swapped(slope, 4), {s.x(1 - s.wanted)}) * scale;
}

/// The rule for LayerNormalization, InstanceNormalization and RMSNormalization.
Term normalization(S s) {
  const bool instance = s.node.op_type() == "InstanceNormalization";
  const Integers axes = axes_from(instance ? 2 : s.axis(-1), s.rank());
  const auto mean = [&](const Term& value) { return op("ReduceMean", value, {axes}); };
  const auto centered = [&](const Term& value) {
    return s.node.op_type() == "RMSNormalization" ? value : value - mean(value);
  };
  const Term x = centered(s.x());
  const Term variance = mean(x * x) + number(s.node, "epsilon", 1e-5F);
  const Term slope = s.dy * (instance ? per_place(s, s.x(1), 1) : s.x(1));
  return (centered(slope) - x * (mean(slope * x) / variance)) * op("Pow", variance, {-0.5F});
}

Term local_response(S s) {
  const auto channels = static_cast<std::size_t>(s.sizes()[1]);
  const auto size = static_cast<std::size_t>(integer(s.node, "size", 1));
  Array window{{channels, channels}, std::vector<float>(channels * channels)};
  for (std::size_t i = 0; i < window.values.size(); ++i) {
    const bool near =
        std::max(i / channels, i % channels) - std::min(i / channels, i % channels) <= size / 2;
    window.values[i] = near ? number(s.node, "alpha", 1e-4F) / static_cast<float>(size) : 0;
  }
  const float beta = number(s.node, "beta", 0.75F);
  const Term base = along_axis(s.x() * s.x(), s.sizes(), 1, window) + number(s.node, "bias", 1);
  return s.dy * op("Pow", base, {-beta}) -
         s.x() * along_axis(s.dy * s.y() / base, s.sizes(), 1, window) * (2 * beta);
}

Term reduction(S s) {
  const std::string& name = s.node.op_type();
  Integers axes = integers(s.node, "axes");
  if (has_input(s.node, 1)) {
    const std::vector<float> given = returned_tensor(s.input(1).value).array.values;
    axes.assign(given.begin(), given.end());
  }
  if (axes.empty() && integer(s.node, "noop_with_empty_axes", 0) == 0) {
    axes = axes_from(name.starts_with("Global") ? 2 : 0, s.rank());
  }
  Integers kept = s.sizes();
  for (const std::int64_t axis : axes) {
    kept[(axis + s.rank()) % s.rank()] = 1;
  }
  const Term dy = reshaped(s.dy, kept);
  if (name == "ReduceL2") {
    return s.x() * (dy / op("Max", reshaped(s.y(), kept), {1e-30F}));
  }
  if (name == "ReduceMax" || name == "ReduceMin" || name == "GlobalMaxPool") {
    const Term chosen = as_floats(op("Equal", s.x(), {reshaped(s.y(), kept)}));
    return chosen * (dy / sum_over(chosen, axes));
  }
  const auto share = static_cast<float>(count_of(kept)) / static_cast<float>(count_of(s.sizes()));
  return name == "ReduceSumSquare"
             ? s.x() * (dy * 2.0F)
             : op("Expand", name == "ReduceSum" ? dy : dy * share, {s.sizes()});
}

Term transpose(S s) {
  const Integers order = integers(s.node, "perm");
  Integers inverse(order.size());
  for (std::size_t i = 0; i < order.size(); ++i) {
    inverse[order[i]] = static_cast<std::int64_t>(i);
  }
  return order.empty() ? op("Transpose", s.dy) : op("Transpose", s.dy, {}, {{"perm", inverse}});
}

Term concatenation(S s) {
  std::int64_t start = 0;
  for (int i = 0; i < s.wanted; ++i) {
    start += s.input(i).sizes[s.axis(0)];
  }
  return op("Slice", s.dy,
            {Integers{start}, Integers{start + s.sizes()[s.axis(0)]}, Integers{s.axis(0)}});
}

Term leaky(S s, const Operand& slope) {
  const Term kept = s.dy * above(s.x(), 0.0F);
  return kept + (s.dy - kept) * slope;
}

Term exponential(S s, float alpha, float gamma) {
  return leaky(s, op("Exp", op("Min", s.x(), {0.0F})) * number(s.node, "alpha", alpha)) *
         number(s.node, "gamma", gamma);
}

struct Rule {
  std::set<std::string> operators;
  Term (*slope)(S);
  /// It holds for every input, and not only for the first.
  bool any_input = false;
};

/// For Max and Min. Inputs that tie share the slope, but a constant takes no share.
Term slope_of_extreme(S s) {
  const auto wins = [&](int position) { return as_floats(op("Equal", s.x(position), {s.y()})); };
  Term share = wins(s.wanted);
  std::optional<Term> winners;
  for (int i = 0; i < s.node.input_size(); ++i) {
    if (i != s.wanted && s.input(i).varies) {
      winners = winners.value_or(share) + wins(i);
    }
  }
  return unbroadcast(s, s.dy * (winners ? share / op("Max", *winners, {1.0F}) : share));
}

// clang-format off
const std::vector<Rule>& rules() {
  static const std::vector<Rule> kRules = {
      {{"Identity", "Dropout", "Cast", "Round", "Floor", "Ceil", "Sign"}, [](S s) { return s.dy; }},
      {{"Reshape", "Flatten", "Squeeze", "Unsqueeze"}, [](S s) { return reshaped(s.dy, s.sizes()); }},
      {{"Add", "Sum", "Expand"}, [](S s) { return unbroadcast(s, s.dy); }, true},
      {{"Sub"}, [](S s) { return unbroadcast(s, s.wanted == 0 ? s.dy : s.dy * -1.0F); }, true},
      {{"Mul"}, [](S s) { return unbroadcast(s, s.dy * s.x(1 - s.wanted)); }, true},
      {{"Div"}, [](S s) { return s.wanted == 0 ? unbroadcast(s, s.dy / s.x(1))
                                               : unbroadcast(s, s.dy * s.y()) / (0 - s.x(1)); }, true},
      {{"Max", "Min"}, slope_of_extreme, true},
      {{"Where"}, [](S s) { return unbroadcast(s, s.dy * (s.wanted == 1 ? s.x() : 1 - s.x())); }, true},
      {{"Pow"}, [](S s) { return unbroadcast(s, s.dy * s.x(1) * op("Pow", s.x(), {s.x(1) - 1.0F})); }},
      {{"Neg"}, [](S s) { return s.dy * -1.0F; }},
      {{"Abs"}, [](S s) { return s.dy * op("Sign", s.x()); }},
      {{"Sqrt"}, [](S s) { return s.dy / op("Max", s.y() * 2.0F, {1e-20F}); }},
      {{"Reciprocal"}, [](S s) { return s.dy * s.y() * (0 - s.y()); }},
      {{"Exp"}, [](S s) { return s.dy * s.y(); }},
      {{"Log"}, [](S s) { return s.dy / s.x(); }},
      {{"Sin"}, [](S s) { return s.dy * op("Cos", s.x()); }},
      {{"Cos"}, [](S s) { return s.dy * (0 - op("Sin", s.x())); }},
      {{"Erf"}, [](S s) { return s.dy * op("Exp", 0.12078224F - s.x() * s.x()); }},  // log(2 / sqrt(pi))
      {{"Tanh"}, [](S s) { return s.dy * (1 - s.y() * s.y()); }},
      {{"Sigmoid"}, [](S s) { return s.dy * s.y() * (1 - s.y()); }},
      {{"Softplus"}, [](S s) { return s.dy * op("Sigmoid", s.x()); }},
      {{"Relu"}, [](S s) { return s.dy * above(s.y(), 0.0F); }},
      {{"LeakyRelu"}, [](S s) { return leaky(s, number(s.node, "alpha", 0.01F)); }},
      {{"PRelu"}, [](S s) { return leaky(s, s.x(1)); }},
      {{"Elu"}, [](S s) { return exponential(s, 1, 1); }},
      {{"Selu"}, [](S s) { return exponential(s, 1.6732632F, 1.050701F); }},
      {{"HardSigmoid"}, [](S s) {
         return s.dy * above(s.y() * (1 - s.y()), 0.0F) * number(s.node, "alpha", 0.2F); }},
      {{"HardSwish"}, [](S s) { return s.dy * (above(s.x(), 3.0F) +
         below(op("Abs", s.x()), 3.0F) * (s.x() / 3.0F + 0.5F)); }},
      {{"Gelu"}, gelu}, {{"Clip"}, clip}, {{"QuantizeLinear"}, quantize},
      {{"DequantizeLinear"}, [](S s) { return s.dy * per_place(s, s.x(1), s.axis(1)); }},
      {{"DynamicQuantizeLinear"}, [](S s) { return s.dy / s.dy.writer->read(s.node.output(1)); }},
      {{"Conv"}, convolution}, {{"MaxPool"}, max_pool},
      {{"MatMul"}, product, true}, {{"Gemm"}, gemm, true}, {{"Einsum"}, einsum, true},
      {{"Softmax", "LogSoftmax"}, softmax}, {{"Attention"}, attention, true},
      {{"BatchNormalization"}, [](S s) { return s.dy * per_place(s,
         s.x(1) / op("Sqrt", s.x(4) + number(s.node, "epsilon", 1e-5F)), 1); }},
      {{"LayerNormalization", "InstanceNormalization", "RMSNormalization"}, normalization},
      {{"LRN"}, local_response},
      {{"ReduceMean", "ReduceSum", "ReduceMax", "ReduceMin", "ReduceL2", "ReduceSumSquare",
        "GlobalAveragePool", "GlobalMaxPool"}, reduction},
      {{"Transpose"}, transpose}, {{"Concat"}, concatenation, true},
      {{"Split"}, [](S s) { return s.dy.writer->add("Concat", s.slopes, {{"axis", s.axis(0)}}); }},
      {{"Slice", "Pad", "Tile", "Gather", "GatherElements", "GatherND", "ScatterND", "Trilu",
        "DepthToSpace", "SpaceToDepth"}, slope_of_moving, true},
      {{"AveragePool", "Resize", "Upsample"}, slope_of_mixing}};
  return kRules;
}
// clang-format on

}  // namespace

Term slope_by_rule(S s) {
  const auto rule = std::ranges::find_if(
      rules(), [&](const Rule& each) { return each.operators.contains(s.node.op_type()); });
  if (rule == rules().end() || (s.wanted > 0 && !rule->any_input)) {
    refuse_operator(s, rule == rules().end() ? "" : " where its parameters depend on the image");
  }
  return rule->slope(s);
}

}  // namespace r2b2
