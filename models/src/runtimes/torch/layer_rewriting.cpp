#include "runtimes/torch/layer_rewriting.hpp"

#include <torch/csrc/jit/ir/alias_analysis.h>
#include <torch/csrc/jit/ir/ir.h>
#include <torch/csrc/jit/passes/dead_code_elimination.h>
#include <torch/csrc/jit/passes/remove_mutation.h>
#include <torch/csrc/jit/runtime/custom_operator.h>

#include "runtimes/torch/layer_run.hpp"

namespace r2b2 {
namespace {

using Kind = GraphNode::Kind;
using torch::jit::Node;
using torch::jit::Value;

/// A run of consecutive TorchScript nodes that R2-B2's own layers can compute.
class NodeRun {
 public:
  /// False if the node can't join.
  bool take(Node& node) {
    ScriptStep* last = steps_.empty() ? nullptr : &steps_.back().recipe;
    // Whether the node may merge with the last step, whose result nothing else needs.
    const bool follows = last != nullptr && !node.inputs().empty() &&
                         node.input(0) == steps_.back().result && node.input(0)->uses().size() == 1;
    if (follows && node.kind() == c10::aten::relu &&
        (last->node.kind == Kind::kConvolution || last->node.kind == Kind::kSum)) {
      last->node.relu = true;
    } else if (auto recipe = step_for(node); !recipe || !belongs(node, *recipe)) {
      return false;
    } else if (follows && last->node.kind == Kind::kRearranging &&
               recipe->node.kind == Kind::kRearranging) {
      last->plain = [first = last->plain, second = recipe->plain](std::vector<at::Tensor> images) {
        return second({first(std::move(images))});
      };
    } else {
      steps_.push_back({*recipe, node.inputs().slice(0, recipe->inputs().size()).vec()});
    }
    steps_.back().result = node.output();
    nodes_.push_back(&node);
    return true;
  }

  [[nodiscard]] bool convolves() const {
    return std::any_of(steps_.begin(), steps_.end(),
                       [](const Step& step) { return step.recipe.convolves(); });
  }

  /// Replaces the nodes with one call. Returns the `LayerRun` that the graph must then be passed as
  /// an extra argument.
  c10::IValue replace() {
    std::vector<Value*> values = inputs();
    const auto input_count = static_cast<int>(values.size());
    torch::jit::Graph& graph = *nodes_.back()->owningGraph();
    Node* call = graph.create(run_operator(), values, 0)->insertAfter(nodes_.back());
    call->addInput(graph.addInput()->setType(c10::CapsuleType::get()));
    std::vector<ScriptStep> steps;
    std::vector<int> outputs;
    for (const Step& step : steps_) {
      GraphNode& node = steps.emplace_back(step.recipe).node;
      node.input = std::ranges::find(values, step.inputs.front()) - values.begin();
      node.other = std::ranges::find(values, step.inputs.back()) - values.begin();
      const auto& uses = step.result->uses();
      if (std::any_of(uses.begin(), uses.end(), [&](auto& use) { return !holds(use.user); })) {
        outputs.push_back(static_cast<int>(values.size()));
      }
      values.push_back(step.result);
    }
    for (const int output : outputs) {
      values[output]->replaceAllUsesAfterNodeWith(call, call->addOutput());
    }
    std::for_each(nodes_.rbegin(), nodes_.rend(), [](Node* node) { node->destroy(); });
    return c10::IValue::make_capsule(
        c10::make_intrusive<LayerRun>(input_count, std::move(steps), std::move(outputs)));
  }

 private:
  struct Step {
    ScriptStep recipe;
    std::vector<Value*> inputs;
    Value* result;
  };

  static c10::Symbol run_operator() {
    static const torch::jit::RegisterOperators registration({torch::jit::Operator(
        "r2b2::run_layers(...) -> ...",
        [](torch::jit::Stack& stack) {
          torch::jit::pop(stack);  // The interpreter's count of the arguments.
          const auto run = torch::jit::pop(stack).toCapsule();
          dynamic_cast<LayerRun&> (*run)(stack);
        },
        c10::AliasAnalysisKind::CONSERVATIVE)});
    return c10::Symbol::fromQualString("r2b2::run_layers");
  }

  [[nodiscard]] bool holds(const Node* node) const {
    return std::find(nodes_.begin(), nodes_.end(), node) != nodes_.end();
  }

  /// A run begins with a convolution, or with the scaling of its input. It may come back to that
  /// input, as does a model that also judges the mirror image.
  [[nodiscard]] bool belongs(const Node& node, const ScriptStep& step) const {
    const Kind kind = step.node.kind;
    if (kind == Kind::kRearranging && !nodes_.empty() && node.input(0) == nodes_[0]->input(0)) {
      return true;
    }
    return step.convolves() || (kind == Kind::kAffine && nodes_.empty()) ||
           std::any_of(node.inputs().begin(), node.inputs().end(),
                       [&](const Value* input) { return holds(input->node()); });
  }

  /// The values that come from outside.
  [[nodiscard]] std::vector<Value*> inputs() const {
    std::vector<Value*> values;
    for (const Step& step : steps_) {
      std::copy_if(step.inputs.begin(), step.inputs.end(), std::back_inserter(values),
                   [&](Value* input) {
                     return !holds(input->node()) &&
                            std::find(values.begin(), values.end(), input) == values.end();
                   });
    }
    return values;
  }

  std::vector<Node*> nodes_;
  std::vector<Step> steps_;
};

/// A view needs contiguous data, and channels-last data is not.
void replace_view(Node& node) {
  const torch::jit::WithInsertPoint here(&node);
  node.output()->replaceAllUsesWith(
      node.owningGraph()->insert(c10::aten::reshape, {node.input(0), node.input(1)}));
  node.destroy();
}

}  // namespace

std::vector<c10::IValue> replace_with_layer_runs(const std::shared_ptr<torch::jit::Graph>& graph) {
  torch::jit::RemoveTensorMutation(graph);
  torch::jit::EliminateDeadCode(graph);
  const torch::jit::AliasDb aliases(graph);
  std::vector<NodeRun> runs(1);
  std::vector<Node*> views;
  for (Node* node : graph->nodes()) {
    // A layer's result is a copy, which can't stand for a view through which the model writes.
    const bool written = (node->kind() == c10::aten::slice || node->kind() == c10::aten::flatten) &&
                         aliases.hasWriters(node);
    if (node->kind() != c10::prim::Constant && (written || !runs.back().take(*node))) {
      runs.emplace_back();
    }
    if (node->kind() == c10::aten::view &&
        node->input(1)->type()->kind() == c10::TypeKind::ListType) {
      views.push_back(node);
    }
  }
  // Replace the last run first, so that no run's inputs are replaced before the run itself is.
  std::vector<c10::IValue> arguments;
  for (auto run = runs.rbegin(); run != runs.rend(); ++run) {
    if (run->convolves()) {
      arguments.push_back(run->replace());
    }
  }
  std::for_each(views.begin(), views.end(), [](Node* view) { replace_view(*view); });
  return arguments;
}

}  // namespace r2b2
