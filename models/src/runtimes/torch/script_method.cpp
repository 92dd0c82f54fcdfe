#include "runtimes/torch/script_method.hpp"

#include <fmt/core.h>
#include <torch/csrc/autograd/autograd.h>
#include <torch/csrc/jit/api/function_impl.h>
#include <torch/csrc/jit/passes/freeze_module.h>
#include <torch/csrc/jit/passes/frozen_graph_optimizations.h>
#include <torch/csrc/jit/passes/inliner.h>
#include <torch/csrc/jit/runtime/graph_executor.h>
#include <torch/csrc/jit/serialization/import.h>
#include <torch/version.h>

#include <sstream>

#include "data/support/files.hpp"
#include "r2b2/error.hpp"
#include "runtimes/torch/layer_rewriting.hpp"
#include "runtimes/torch/layer_run.hpp"
#include "runtimes/torch/metadata.hpp"
#include "runtimes/torch/model_file.hpp"
#include "runtimes/torch/tensors.hpp"

namespace r2b2 {
namespace {

using torch::jit::Node;

void for_each_node(torch::jit::Block& block, const std::function<void(Node&)>& visit) {
  for (Node* node : block.nodes()) {
    visit(*node);
    for (torch::jit::Block* inner : node->blocks()) {
      for_each_node(*inner, visit);
    }
  }
}

bool is_narrow(at::ScalarType type) { return type == at::kHalf || type == at::kBFloat16; }

/// Tracing writes the device and the precision into the graph as constants. This changes them to
/// `device`, and from 16-bit to 32-bit floats.
void retarget(Node& node, at::Device device) {
  if (node.kind() == c10::prim::Constant && node.hasAttribute(c10::attr::value)) {
    if (node.output()->type()->kind() == c10::TypeKind::DeviceObjType) {
      node.s_(c10::attr::value, device.str());
    } else if (node.kindOf(c10::attr::value) == torch::jit::AttributeKind::t &&
               is_narrow(node.t(c10::attr::value).scalar_type())) {
      node.t_(c10::attr::value, node.t(c10::attr::value).to(at::kFloat));
    }
  } else if (const c10::FunctionSchema* schema = node.maybeSchema()) {
    if (const auto position = schema->argumentIndexWithName("dtype")) {
      const auto type = torch::jit::toIValue(node.input(*position));
      if (type && type->isInt() && is_narrow(type->toScalarType())) {
        const torch::jit::WithInsertPoint here(&node);
        node.replaceInput(*position, node.owningGraph()->insertConstant(at::kFloat));
      }
    }
  }
}

/// Takes out a softmax or sigmoid whose result reaches this input of `user` with no more than its
/// shape changed. Returns whether there was one.
bool skip_softmax(Node& user, std::size_t position) {
  namespace aten = c10::aten;
  namespace prim = c10::prim;
  const torch::jit::Value& value = *user.input(position);
  Node* source = user.input(position)->node();
  const auto is_one_of = [&](std::initializer_list<c10::Symbol> kinds) {
    return std::find(kinds.begin(), kinds.end(), source->kind()) != kinds.end();
  };
  if (source->kind() == aten::log && source->input(0)->node()->kind() == aten::softmax) {
    source = source->input(0)->node();
  }
  bool found = false;
  if (is_one_of({aten::softmax, aten::sigmoid, aten::exp})) {
    user.replaceInput(position, source->input(0));
    found = true;
  } else if (is_one_of({aten::view, aten::reshape, aten::flatten, aten::squeeze, aten::unsqueeze,
                        aten::t, aten::transpose, aten::contiguous, aten::clone, aten::to})) {
    found = skip_softmax(*source, 0);
  } else if (is_one_of({prim::TupleConstruct, prim::ListConstruct, prim::DictConstruct})) {
    for (std::size_t i = 0; i < source->inputs().size(); ++i) {
      found |= skip_softmax(*source, i);
    }
  } else if (source->kind() == prim::If) {
    for (torch::jit::Block* branch : source->blocks()) {
      found |= skip_softmax(*branch->return_node(), value.offset());
    }
  }
  return found;
}

bool same_answers(const c10::IValue& expected, const c10::IValue& found, double tolerance) {
  const auto left = tensors_in(expected);
  const auto right = tensors_in(found);
  return std::equal(left.begin(), left.end(), right.begin(), right.end(), [&](auto& a, auto& b) {
    return a.second.sizes() == b.second.sizes() &&
           at::allclose(a.second, b.second, tolerance, tolerance, true);
  });
}

/// The gradient of a weighted sum of all outputs. The weights differ, since probabilities sum to a
/// constant.
at::Tensor some_gradient(const c10::IValue& output, const at::Tensor& input) {
  at::Tensor loss = at::zeros({});
  for (const auto& [key, tensor] : tensors_in(output)) {
    loss = loss + (tensor.flatten() * at::arange(tensor.numel(), at::kFloat).cos()).sum();
  }
  return torch::autograd::grad({loss}, {input})[0];
}

}  // namespace

ScriptFile load_script(const std::filesystem::path& file, at::Device device) {
  require_file(file, "model");
  std::string bytes = read_file(file);
  require_torchscript(bytes, file.string());
  const std::string saved_on = saved_device(bytes);
  std::istringstream stream(std::move(bytes));
  torch::jit::ExtraFilesMap extra{{kMetadataFile, ""}};
  try {
    const torch::jit::Module module = torch::jit::load(stream, device, extra);
    return {module, extra[kMetadataFile], saved_on};
  } catch (const std::exception& error) {
    throw InputError(
        explain_load_failure(file.string(), error.what(), cause_of(error), TORCH_VERSION));
  }
}

std::string prepare_for_inference(torch::jit::Module& module) {
  for (torch::jit::Module part : module.modules()) {
    if (part.hasattr("training")) {
      part.setattr("training", false);
    }
  }
  std::string precision = "float32";
  for (const c10::IValue& attribute : module.attributes()) {
    if (attribute.isTensor() && attribute.toTensor().defined()) {
      const at::Tensor& tensor = attribute.toTensor();
      if (is_narrow(tensor.scalar_type())) {
        precision = tensor.scalar_type() == at::kHalf ? "float16" : "bfloat16";
        tensor.set_data(tensor.detach().to(at::kFloat));
      } else if (tensor.scalar_type() == at::kDouble) {
        precision = "float64";
      }
    }
  }
  return precision;
}

ScriptMethod::ScriptMethod(const torch::jit::Module& module, const std::string& name,
                           at::Device device)
    : module_(module), name_(name), device_(device) {
  if (!module.find_method(name)) {
    throw InputError(fmt::format("it has no method '{}'", name));
  }
  differentiable_ = make_form(false, false);
  form_ = differentiable_;
}

ScriptMethod::Form ScriptMethod::make_form(bool frozen, bool direct) const {
  const torch::jit::Module module = frozen ? torch::jit::freeze_module(module_, {name_}) : module_;
  const torch::jit::Method method = module.get_method(name_);
  Form form{frozen ? "frozen" : "as saved", method.graph()->copy(), {}, {module._ivalue(), {}}};
  const auto& parameters = method.function().getSchema().arguments();
  for (std::size_t i = 2; i < parameters.size(); ++i) {
    if (!parameters[i].default_value()) {
      throw InputError(fmt::format("its method '{}' needs the argument '{}' beside the input",
                                   name_, parameters[i].name()));
    }
    form.arguments.push_back(*parameters[i].default_value());
  }
  if (parameters.size() < 2 || !c10::TensorType::get()->isSubtypeOf(*parameters[1].type())) {
    throw InputError(fmt::format("its method '{}' doesn't take a tensor", name_));
  }
  torch::jit::Inline(*form.graph);
  for_each_node(*form.graph->block(), [&](Node& node) { retarget(node, device_); });
  if (skips_softmax_) {
    skip_softmax(*form.graph->return_node(), 0);
  }
  if (frozen) {
    torch::jit::OptimizeFrozenGraph(form.graph);
  }
  if (direct) {
    for (c10::IValue& run : replace_with_layer_runs(form.graph)) {
      form.arguments.push_back(std::move(run));
      form.name = "frozen, direct convolutions";
      ++form.layer_runs;
    }
  }
  form.function = std::make_shared<torch::jit::GraphFunction>(name_, form.graph, nullptr);
  return form;
}

c10::IValue ScriptMethod::Form::run(const at::Tensor& input) const {
  const at::AutoGradMode gradients(input.requires_grad());
  // The optimizing executor changes a graph after its first runs, and with it the rounding.
  const torch::jit::GraphOptimizerEnabledGuard plain_executor(false);
  std::vector<c10::IValue> stack = arguments;
  stack[1] = input;
  function->run(stack);
  return stack.front();
}

c10::IValue ScriptMethod::operator()(const at::Tensor& input) const {
  const auto lock = exclusive_ ? std::unique_lock(*exclusive_) : std::unique_lock<std::mutex>();
  return form_.run(input.to(device_));
}

bool ScriptMethod::own_backward_holds() const {
  // A ReLU that flips because of rounding changes the gradient by far less than this.
  constexpr double kTolerance = 0.02;
  // If LibTorch runs more operations than a short classifier head, it needs large batches to be
  // fast.
  constexpr int kLongestHead = 20;
  int operations = 0;
  for_each_node(*form_.graph->block(),
                [&](Node& node) { operations += node.kind().is_aten() ? 1 : 0; });
  if (form_.layer_runs != 1 || operations > kLongestHead ||
      !dynamic_cast<LayerRun&>(*form_.arguments.back().toCapsule()).differentiates()) {
    return false;
  }
  try {
    const at::AutoGradMode with_gradients(true);
    const at::Tensor input = probe_.detach().requires_grad_(true);
    const at::Tensor expected = some_gradient(differentiable_.run(input.clone()), input);
    const at::Tensor found = some_gradient(form_.run(input.clone()), input);
    return ((found - expected).norm() < kTolerance * expected.norm()).item<bool>();
  } catch (const std::exception&) {
    return false;  // LibTorch's own form will say what is wrong.
  }
}

bool ScriptMethod::differentiates_singly() const {
  std::call_once(*backward_tried_, [&] { own_backward_ = own_backward_holds(); });
  return own_backward_;
}

c10::IValue ScriptMethod::differentiably(const at::Tensor& input) const {
  const Form& form = differentiates_singly() ? form_ : differentiable_;
  const auto lock = exclusive_ ? std::unique_lock(*exclusive_) : std::unique_lock<std::mutex>();
  return form.run(input.to(device_).clone());
}

std::unique_ptr<ModelFunction> ScriptMethod::before_softmax() const {
  auto twin = std::make_unique<ScriptMethod>(module_, name_, device_);
  if (!skip_softmax(*twin->form_.graph->return_node(), 0)) {
    return nullptr;
  }
  twin->skips_softmax_ = true;
  twin->exclusive_ = exclusive_;
  return twin;
}

void ScriptMethod::accelerate(const at::Tensor& probe) {
  // Copies, because a model may write to its input.
  const auto run = [&](const Form& form) { return form.run(probe.to(device_).clone()); };
  const c10::IValue expected = run(form_);
  deterministic_ = same_answers(expected, run(form_), 1e-6);
  bool writes_to_itself = false;
  for_each_node(*form_.graph->block(),
                [&](Node& node) { writes_to_itself |= node.kind() == c10::prim::SetAttr; });
  if (writes_to_itself || !deterministic_) {
    exclusive_ = exclusive_ ? exclusive_ : std::make_shared<std::mutex>();
    return;
  }
  const auto try_form = [&](bool direct) {
    try {
      Form faster = make_form(true, direct);
      if (same_answers(expected, run(faster), 2e-4)) {
        form_ = std::move(faster);
      }
    } catch (const std::exception&) {
      return;  // Not every module can be frozen. The slower form gives the same answers.
    }
  };
  try_form(false);
  differentiable_ = form_;
  if (device_.is_cpu()) {
    try_form(true);
    probe_ = probe;
  }
}

std::set<std::int64_t> ScriptMethod::batch_size_candidates() const {
  std::set<std::int64_t> constants;
  for_each_node(*form_.graph->block(), [&](Node& node) {
    if (node.kind() != c10::prim::Constant) {
      return;
    }
    // A constant that names a function has no value.
    const c10::IValue value = torch::jit::toIValue(node.output()).value_or(c10::IValue());
    if (value.isInt()) {
      constants.insert(value.toInt());
    } else if (value.isIntList() && !value.toIntList().empty()) {
      constants.insert(value.toIntVector().front());
    } else if (value.isTensor() && value.toTensor().dim() > 0) {
      constants.insert(value.toTensor().size(0));
    }
  });
  return constants;
}

std::vector<std::pair<std::string, at::Tensor>> tensors_in(const c10::IValue& value) {
  std::vector<std::pair<std::string, at::Tensor>> tensors;
  const auto add = [&](const std::string& key, const c10::IValue& entry) {
    for (auto& [inner, tensor] : tensors_in(entry)) {
      tensors.emplace_back(inner.empty() ? key : fmt::format("{}.{}", key, inner), tensor);
    }
  };
  if (value.isTensor()) {
    tensors.emplace_back("", value.toTensor());
  } else if (value.isGenericDict()) {
    for (const auto& entry : value.toGenericDict()) {
      add(entry.key().isString() ? entry.key().toStringRef() : c10::str(entry.key()),
          entry.value());
    }
  } else if (value.isTuple() || value.isList()) {
    const auto entries =
        value.isTuple() ? value.toTupleRef().elements().asArrayRef() : value.toListRef();
    for (std::size_t i = 0; i < entries.size(); ++i) {
      add(std::to_string(i), entries[i]);
    }
  }
  return tensors;
}

}  // namespace r2b2
