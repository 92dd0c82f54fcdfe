#include "runtimes/onnx/graph_writer.hpp"

namespace r2b2 {

GraphWriter::GraphWriter(const SeenValues& values, int opset, std::string prefix)
    : seen(values), prefix_(std::move(prefix)) {
  constexpr int kIrVersion = 9;
  model.set_ir_version(kIrVersion);
  model.add_opset_import()->set_version(opset);
}

Term GraphWriter::read(const std::string& name) {
  if (name.empty() || !read_.insert(name).second) {
    return {this, name};
  }
  const SeenValue& known = seen.at(name);
  if (known.varies) {
    declare_input(*model.mutable_graph(), name, known.type, known.sizes);
  } else {
    onnx::Tensor& tensor = *model.mutable_graph()->add_initializer();
    tensor.set_name(name);
    tensor.set_data_type(known.type);
    tensor.mutable_dims()->Add(known.sizes.begin(), known.sizes.end());
    tensor.set_raw_data(known.value.GetTensorData<char>(), known.value.GetTensorSizeInBytes());
  }
  return {this, name};
}

Term GraphWriter::read_floats(const std::string& name) {
  return seen.at(name).type == ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT
             ? read(name)
             : add("Cast", {read(name)}, {{"to", ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT}});
}

Term GraphWriter::constant(const Operand& operand) {
  if (const auto* term = std::get_if<Term>(&operand)) {
    return *term;
  }
  onnx::Tensor& tensor = *model.mutable_graph()->add_initializer();
  tensor.set_name(fresh().name);
  tensor.set_data_type(ONNX_TENSOR_ELEMENT_DATA_TYPE_FLOAT);
  if (const auto* list = std::get_if<Integers>(&operand)) {
    tensor.set_data_type(ONNX_TENSOR_ELEMENT_DATA_TYPE_INT64);
    tensor.add_dims(std::ssize(*list));
    tensor.mutable_int64_data()->Add(list->begin(), list->end());
  } else if (const auto* array = std::get_if<Array>(&operand)) {
    tensor.mutable_dims()->Add(array->sizes.begin(), array->sizes.end());
    tensor.mutable_float_data()->Add(array->values.begin(), array->values.end());
  } else {
    tensor.add_float_data(std::get<float>(operand));
  }
  return {this, tensor.name()};
}

Term GraphWriter::add(const std::string& operation, const std::vector<Operand>& operands,
                      const Attributes& attributes, const onnx::Node& like, int position) {
  onnx::Node& node = *model.mutable_graph()->add_node();
  node.set_op_type(operation);
  *node.mutable_attribute() = like.attribute();
  for (const Operand& operand : operands) {
    node.add_input(constant(operand).name);
  }
  for (const auto& [name, value] : attributes) {
    onnx::Attribute& made = *node.add_attribute();
    made.set_name(name);
    made.set_type(std::array{onnx::Attribute::INT, onnx::Attribute::FLOAT, onnx::Attribute::STRING,
                             onnx::Attribute::INTS}[value.index()]);
    if (const auto* list = std::get_if<Integers>(&value)) {
      made.mutable_ints()->Add(list->begin(), list->end());
    } else if (const auto* text = std::get_if<std::string>(&value)) {
      made.set_s(*text);
    } else {
      value.index() == 0 ? made.set_i(std::get<0>(value)) : made.set_f(std::get<float>(value));
    }
  }
  while (node.output_size() <= position) {
    node.add_output(fresh().name);
  }
  return {this, node.output(position)};
}

void declare_input(onnx::Graph& graph, const std::string& name, int type, const Integers& sizes) {
  onnx::Value& input = *graph.add_input();
  input.set_name(name);
  auto& tensor = *input.mutable_type()->mutable_tensor_type();
  tensor.set_elem_type(type);
  auto& shape = *tensor.mutable_shape();
  for (const std::int64_t size : sizes) {
    shape.add_dim()->set_dim_value(size);
  }
}

Term operator+(const Term& a, const Operand& b) { return op("Add", a, {b}); }
Term operator-(const Term& a, const Operand& b) { return op("Sub", a, {b}); }
Term operator*(const Term& a, const Operand& b) { return op("Mul", a, {b}); }
Term operator/(const Term& a, const Operand& b) { return op("Div", a, {b}); }
Term operator-(float a, const Term& b) { return b.writer->add("Sub", {a, b}); }

Term op(const std::string& operation, const Term& first, std::vector<Operand> others,
        const Attributes& attributes) {
  others.insert(others.begin(), first);
  return first.writer->add(operation, others, attributes);
}

}  // namespace r2b2
