#pragma once

#include <map>
#include <set>
#include <variant>

#include "runtimes/onnx/onnx_session.hpp"

namespace r2b2 {

/// What one pass has shown of a value in the model's graph.
struct SeenValue {
  Ort::Value value{nullptr};
  ONNXTensorElementDataType type = ONNX_TENSOR_ELEMENT_DATA_TYPE_UNDEFINED;
  Integers sizes;
  /// It depends on the image, or on chance.
  bool varies = false;
};

using SeenValues = std::map<std::string, SeenValue>;
using Attributes = std::map<std::string, std::variant<std::int64_t, float, std::string, Integers>>;

class GraphWriter;

/// A value in a graph that is being written. Arithmetic on it adds nodes.
struct Term {
  GraphWriter* writer = nullptr;
  std::string name;
};

/// A value, or a constant that becomes one.
using Operand = std::variant<Term, float, Integers, Array>;

/// Writes a graph that may read the values of the model's graph.
class GraphWriter {
 public:
  /// The names that it makes start with `prefix`.
  GraphWriter(const SeenValues& values, int opset, std::string prefix = "r2b2/");

  /// A value of the model: an input of the new graph if it varies, and else a constant.
  Term read(const std::string& name);
  /// The same as floats.
  Term read_floats(const std::string& name);
  Term constant(const Operand& operand);
  /// Adds a node, with the attributes of `like` too. Returns its output of that position.
  Term add(const std::string& operation, const std::vector<Operand>& operands,
           const Attributes& attributes = {}, const onnx::Node& like = {}, int position = 0);

  const SeenValues& seen;
  onnx::Model model;

 private:
  Term fresh() { return {this, prefix_ + std::to_string(++names_)}; }

  std::string prefix_;
  std::set<std::string> read_;
  int names_ = 0;
};

void declare_input(onnx::Graph& graph, const std::string& name, int type, const Integers& sizes);

Term operator+(const Term& a, const Operand& b);
Term operator-(const Term& a, const Operand& b);
Term operator*(const Term& a, const Operand& b);
Term operator/(const Term& a, const Operand& b);
Term operator-(float a, const Term& b);
/// Adds a node whose first input is `first`.
Term op(const std::string& operation, const Term& first, std::vector<Operand> others = {},
        const Attributes& attributes = {});

}  // namespace r2b2
