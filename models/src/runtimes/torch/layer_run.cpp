#include "runtimes/torch/layer_run.hpp"

#include <ATen/EmptyTensor.h>
#include <torch/csrc/autograd/custom_function.h>

#include "graph/plain_network.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// As images, or as rows of features.
bool holds_batch(const at::Tensor& tensor, std::int64_t count) {
  return (tensor.dim() == 4 || tensor.dim() == 2) && tensor.size(0) == count &&
         tensor.numel() > 0 && tensor.scalar_type() == at::kFloat && tensor.is_cpu();
}

Shape shape_of(at::IntArrayRef sizes) {
  const auto size = [&](std::size_t i) {
    return i < sizes.size() ? static_cast<int>(sizes[i]) : 1;
  };
  return {size(1), size(2), size(3)};
}

at::Tensor empty_channels_last(at::IntArrayRef sizes) {
  return at::detail::empty_cpu(
      sizes, at::kFloat, false,
      sizes.size() == 4 ? at::MemoryFormat::ChannelsLast : at::MemoryFormat::Contiguous);
}

/// Copies a batch to channels-last order. LibTorch's copy takes longer to set up than this one
/// takes to finish.
at::Tensor with_channels_last(const at::Tensor& batch) {
  if (batch.dim() == 2) {
    return batch.contiguous();
  }
  if (!batch.is_contiguous() || batch.is_contiguous(at::MemoryFormat::ChannelsLast)) {
    return batch.contiguous(at::MemoryFormat::ChannelsLast);
  }
  at::Tensor copy = empty_channels_last(batch.sizes());
  const Shape shape = shape_of(batch.sizes());
  for (std::int64_t start = 0; start < batch.numel(); start += shape.size()) {
    to_channels_last(batch.data_ptr<float>() + start, shape, 0, 1, copy.data_ptr<float>() + start);
  }
  return copy;
}

template <class Value>
std::vector<Value> picked(const std::vector<Value>& all, const std::vector<int>& positions) {
  std::vector<Value> some(positions.size());
  std::transform(positions.begin(), positions.end(), some.begin(), [&](int i) { return all[i]; });
  return some;
}

std::vector<float*> images_at(std::int64_t index, const std::vector<at::Tensor>& batches) {
  std::vector<float*> images(batches.size());
  std::transform(batches.begin(), batches.end(), images.begin(), [&](const at::Tensor& batch) {
    return batch.data_ptr<float>() + index * (batch.numel() / batch.size(0));
  });
  return images;
}

/// The activations of a batch, from its forward pass until autograd lets go of it.
struct Tape : torch::CustomClassHolder {
  std::shared_ptr<const Network> network;
  std::vector<std::shared_ptr<const Frame>> frames;
};

/// A run as one node in autograd's graph.
struct ThroughLayers : torch::autograd::Function<ThroughLayers> {
  using Context = torch::autograd::AutogradContext;
  using Tensors = std::vector<at::Tensor>;

  static Tensors forward(Context* context, const at::Tensor& given,
                         const std::shared_ptr<const Network>& network,
                         const std::function<Tensors()>& empty_outputs) {
    const Tensors input = {with_channels_last(given)};
    Tensors outputs = empty_outputs();
    auto tape = c10::make_intrusive<Tape>();
    tape->network = network;
    for (std::int64_t i = 0; i < given.size(0); ++i) {
      tape->frames.push_back(network->forward(images_at(i, input)[0], images_at(i, outputs)));
    }
    context->saved_data["tape"] = c10::IValue::make_capsule(std::move(tape));
    context->saved_data["sizes"] = given.sizes();
    return outputs;
  }

  static Tensors backward(Context* context, Tensors by_outputs) {
    const auto& tape = dynamic_cast<Tape&>(*context->saved_data["tape"].toCapsule());
    for (at::Tensor& slopes : by_outputs) {
      slopes = with_channels_last(slopes);
    }
    Tensors by_inputs = {empty_channels_last(context->saved_data["sizes"].toIntVector())};
    for (std::int64_t i = 0; i < std::ssize(tape.frames); ++i) {
      tape.network->backward(*tape.frames[i], images_at(i, by_outputs), images_at(i, by_inputs)[0]);
    }
    by_inputs.resize(3);  // The other two arguments of `forward` have no gradient.
    return by_inputs;
  }
};

}  // namespace

std::vector<at::Tensor> LayerRun::plain(std::vector<at::Tensor> values,
                                        const std::function<void(const at::Tensor&)>& visit) const {
  // A value is dropped after its last use, as the interpreter would.
  std::vector<int> uses(inputs_ + steps_.size());
  const auto count_uses = [&](const std::vector<int>& used) {
    std::for_each(used.begin(), used.end(), [&](int value) { ++uses[value]; });
  };
  count_uses(outputs_);
  std::for_each(steps_.begin(), steps_.end(),
                [&](const ScriptStep& step) { count_uses(step.inputs()); });
  for (const ScriptStep& step : steps_) {
    const at::Tensor result = step.plain(picked(values, step.inputs()));
    values.push_back(step.node.relu ? result.relu() : result);
    visit(result);
    for (const int used : step.inputs()) {
      values[used] = --uses[used] > 0 ? values[used] : at::Tensor();
    }
  }
  return picked(values, outputs_);
}

LayerRun::Plan LayerRun::make_plan(const std::vector<at::Tensor>& inputs) const {
  std::vector<Sizes> sizes;
  bool fits = true;
  const auto note = [&](const at::Tensor& value) {
    fits = fits && holds_batch(value, 1);
    sizes.push_back(value.sizes().vec());
  };
  std::vector<at::Tensor> firsts;
  for (const at::Tensor& batch : inputs) {
    note(firsts.emplace_back(batch.detach().slice(0, 0, 1)));
  }
  std::ignore = plain(firsts, note);
  if (!fits) {
    return {};
  }
  std::vector<Shape> shapes(sizes.size());
  std::ranges::transform(sizes, shapes.begin(), shape_of);
  Graph graph;
  for (const ScriptStep& step : steps_) {
    if (auto node = step.node_for(sizes[step.node.input], shapes[inputs_ + graph.size()])) {
      graph.push_back(std::move(*node));
    } else {
      return {};
    }
  }
  try {
    const std::vector<Shape> given(shapes.begin(), shapes.begin() + inputs_);
    if (shapes_of(graph, given) == shapes && Network::frame_size(graph, given) <= kLargestFrame) {
      return {sizes, std::make_shared<Network>(std::move(graph), given, outputs_)};
    }
  } catch (const InputError&) {
    return {};  // As for a sum that broadcasts.
  }
  return {};
}

const LayerRun::Plan* LayerRun::plan_for(const std::vector<at::Tensor>& inputs) {
  Sizes sizes;
  for (const at::Tensor& input : inputs) {
    if (inputs[0].dim() != 4 || !holds_batch(input, inputs[0].size(0))) {
      return nullptr;
    }
    sizes.push_back(input.dim());
    sizes.insert(sizes.end(), input.sizes().begin() + 1, input.sizes().end());
  }
  const std::scoped_lock lock(mutex_);
  auto known = plans_.find(sizes);
  if (known == plans_.end()) {
    known = plans_.emplace(sizes, make_plan(inputs)).first;
  }
  return known->second.network ? &known->second : nullptr;
}

bool LayerRun::differentiates() {
  const std::scoped_lock lock(mutex_);
  return inputs_ == 1 && !plans_.empty() && std::ranges::all_of(plans_, [](const auto& entry) {
           return entry.second.network != nullptr;
         });
}

void LayerRun::operator()(std::vector<c10::IValue>& stack) {
  std::vector<at::Tensor> inputs(inputs_);
  std::transform(stack.end() - inputs_, stack.end(), inputs.begin(),
                 [](const c10::IValue& value) { return value.toTensor(); });
  stack.resize(stack.size() - inputs_);
  const Plan* plan = plan_for(inputs);
  const auto empty_outputs = [&] {
    std::vector<at::Tensor> empty;
    for (const int output : outputs_) {
      Sizes sizes = plan->sizes[output];
      sizes[0] = inputs[0].size(0);
      empty.push_back(empty_channels_last(sizes));
    }
    return empty;
  };
  const bool wants_gradients =
      at::GradMode::is_enabled() &&
      std::any_of(inputs.begin(), inputs.end(), [](auto& input) { return input.requires_grad(); });
  std::vector<at::Tensor> outputs;
  if (plan == nullptr || (wants_gradients && inputs_ > 1)) {
    outputs = plain(inputs, [](const at::Tensor& /*result*/) {});
  } else if (wants_gradients) {
    outputs = ThroughLayers::apply(inputs[0], plan->network, std::function(empty_outputs));
  } else {
    for (at::Tensor& input : inputs) {
      input = with_channels_last(input);
    }
    outputs = empty_outputs();
    for (std::int64_t i = 0; i < inputs[0].size(0); ++i) {
      plan->network->run(images_at(i, inputs), images_at(i, outputs));
    }
  }
  stack.insert(stack.end(), outputs.begin(), outputs.end());
}

}  // namespace r2b2
