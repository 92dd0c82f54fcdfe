// Gradient rules that learn a linear operator's matrix by running the operator.

#include <algorithm>
#include <cmath>

#include "adapter/tensor_call.hpp"
#include "runtimes/onnx/gradient_rules.hpp"

namespace r2b2 {
namespace {

using Probe = std::function<std::vector<float>(std::vector<float>)>;

/// The part of the node's output that is due to the wanted input, as a function of that input.
Probe probe_of(const BackStep& step) {
  GraphWriter writer(step.dy.writer->seen, step.opset);
  std::vector<Operand> operands;
  for (const std::string& name : step.node.input()) {
    const SeenValue* known = name.empty() ? nullptr : &writer.seen.at(name);
    const bool is_data = known != nullptr && known->type == step.input(step.wanted).type;
    if (std::ssize(operands) == step.wanted) {
      declare_input(*writer.model.mutable_graph(), "r2b2/probe",
                    ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT, known->sizes);
      operands.emplace_back(Term{&writer, "r2b2/probe"});
    } else if (known != nullptr && known->varies) {
      operands.emplace_back(is_data
                                ? writer.add("ConstantOfShape", {known->sizes})
                                : throw InputError("the operator " + step.node.op_type() +
                                                   " takes positions that depend on the image"));
    } else {
      operands.emplace_back(is_data ? writer.read_floats(name) : writer.read(name));
    }
  }
  const Term result = writer.add(step.node.op_type(), operands, {}, step.node);
  writer.model.mutable_graph()->add_output()->set_name(result.name);
  const auto run = [session = std::make_shared<OnnxSession>(writer.model),
                    sizes = step.sizes()](std::vector<float> values) {
    const Ort::Value input = value_from({{sizes.begin(), sizes.end()}, std::move(values)});
    return returned_tensor(session->run({&input, 1}).front()).array.values;
  };
  return [run, rest = run(std::vector<float>(count_of(step.sizes())))](std::vector<float> values) {
    values = run(std::move(values));
    std::ranges::transform(values, rest, values.begin(),
                           [](float all, float other) { return other == 0 ? all : 0; });
    return values;
  };
}

}  // namespace

Term slope_of_moving(const BackStep& step) {
  // Each input value is its position, counted from 1. A float holds that exactly up to 2^24.
  const Integers& sizes = step.sizes();
  if (count_of(sizes) > 1 << 24) {
    throw InputError("the input of the operator " + step.node.op_type() + " is too large");
  }
  std::vector<float> numbers(count_of(sizes));
  std::iota(numbers.begin(), numbers.end(), 1);
  const std::vector<float> found = probe_of(step)(numbers);
  const Integers sources(found.begin(), found.end());

  // A slice is a box of the input, in order. Its slope needs only zeros around it.
  Integers box = sizes;
  Integers pads(2 * sizes.size());
  for (std::size_t axis = 0; axis < sizes.size() && !sources.empty(); ++axis) {
    const std::int64_t stride = count_of(std::span(sizes).subspan(axis + 1));
    const auto place = [&](std::int64_t source) { return (source - 1) / stride % sizes[axis]; };
    const auto [first, last] = std::ranges::minmax(sources, {}, place);
    pads[axis] = place(first);
    pads[axis + sizes.size()] = sizes[axis] - 1 - place(last);
    box[axis] = place(last) - place(first) + 1;
  }
  if (count_of(box) == std::ssize(sources) && sources.front() > 0 &&
      std::ranges::adjacent_find(sources, std::greater_equal<>()) == sources.end()) {
    return op("Pad", op("Reshape", step.dy, {box}), {pads});
  }
  // Position 0 gathers the slopes of the outputs that have no source.
  const Integers room = {count_of(sizes) + 1};
  const Term sums = op("ScatterElements", step.dy.writer->add("ConstantOfShape", {room}),
                       {sources, op("Reshape", step.dy, {Integers{-1}})}, {{"reduction", "add"}});
  return op("Reshape", op("Slice", sums, {Integers{1}, room}), {sizes});
}

Term slope_of_mixing(const BackStep& step) {
  const Probe probe = probe_of(step);
  const Integers& from = step.sizes();
  const Integers& to = step.output_sizes();
  // Each axis's matrix is read along the line through the largest output for an input of ones.
  const std::vector<float> totals = probe(std::vector<float>(count_of(from), 1));
  const std::int64_t center = std::ranges::max_element(totals) - totals.begin();
  Term slope = step.dy * totals[center];
  Integers sizes = to;
  for (int axis = 0; axis < step.rank(); ++axis) {
    if (step.node.op_type() == "AveragePool" ? axis < 2 : from[axis] == to[axis]) {
      continue;
    }
    const std::int64_t stride = count_of(std::span(from).subspan(axis + 1));
    const std::int64_t out_stride = count_of(std::span(to).subspan(axis + 1));
    const std::int64_t line = center - center / out_stride % to[axis] * out_stride;
    std::vector<float> matrix;
    for (std::int64_t place = 0; place < from[axis]; ++place) {
      std::vector<float> plane(count_of(from));
      for (std::size_t start = place * stride; start < plane.size(); start += from[axis] * stride) {
        std::fill_n(&plane[start], stride, 1);
      }
      const std::vector<float> answer = probe(std::move(plane));
      for (std::int64_t i = 0; i < to[axis]; ++i) {
        matrix.push_back(answer[line + i * out_stride] / totals[center]);
      }
    }
    const auto rows = static_cast<std::size_t>(from[axis]);
    slope =
        along_axis(slope, sizes, axis, {{matrix.size() / rows, rows}, transposed(matrix, rows)});
    sizes[axis] = from[axis];
  }
  return slope;
}

Term along_axis(const Term& value, Integers sizes, int axis, const Array& matrix) {
  const Integers blocks = {-1, sizes[axis], count_of(std::span(sizes).subspan(axis + 1))};
  sizes[axis] = static_cast<std::int64_t>(matrix.sizes[1]);
  const Term mixed = blocks[2] == 1
                         ? op("MatMul", op("Reshape", value, {Integers{-1, blocks[1]}}), {matrix})
                         : op("MatMul", op("Transpose", value.writer->constant(matrix)),
                              {op("Reshape", value, {blocks})});
  return op("Reshape", mixed, {sizes});
}

}  // namespace r2b2
