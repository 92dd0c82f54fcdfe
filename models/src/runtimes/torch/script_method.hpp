#pragma once

#include <torch/csrc/jit/api/module.h>

#include <filesystem>
#include <memory>
#include <mutex>
#include <set>
#include <string>

#include "runtimes/torch/model_function.hpp"

namespace r2b2 {

struct ScriptFile {
  torch::jit::Module module;
  /// The content of `kMetadataFile`, or empty.
  std::string metadata;
  std::string saved_on;
};

/// Loads onto `device`. A file that is no TorchScript is an InputError that says what it is.
ScriptFile load_script(const std::filesystem::path& file, at::Device device);

/// Puts a module in eval mode, and widens 16-bit weights to 32 bits. Returns the name of the
/// precision in which it came.
std::string prepare_for_inference(torch::jit::Module& module);

/// One method of a prepared module.
class ScriptMethod : public ModelFunction {
 public:
  ScriptMethod(const torch::jit::Module& module, const std::string& name, at::Device device);

  c10::IValue operator()(const at::Tensor& input) const override;
  [[nodiscard]] c10::IValue differentiably(const at::Tensor& input) const override;
  [[nodiscard]] bool differentiates_singly() const override;
  [[nodiscard]] std::unique_ptr<ModelFunction> before_softmax() const override;
  void accelerate(const at::Tensor& probe) override;
  /// "as saved", "frozen" or "frozen, direct convolutions".
  [[nodiscard]] std::string form() const override { return form_.name; }
  /// Whether two calls on the probe agreed.
  [[nodiscard]] bool deterministic() const { return deterministic_; }
  /// The integers written in the method's code.
  [[nodiscard]] std::set<std::int64_t> batch_size_candidates() const override;

 private:
  struct Form {
    std::string name;
    std::shared_ptr<torch::jit::Graph> graph;
    std::shared_ptr<torch::jit::Function> function;
    /// The module, a place for the input, and any further arguments.
    std::vector<c10::IValue> arguments;
    /// How many stretches of the graph run in R2-B2's own layers.
    int layer_runs = 0;

    [[nodiscard]] c10::IValue run(const at::Tensor& input) const;
  };

  [[nodiscard]] Form make_form(bool frozen, bool direct) const;
  /// Whether R2-B2's own layers can run the backward pass of `form_`, and match LibTorch's gradient
  /// on the probe input.
  [[nodiscard]] bool own_backward_holds() const;

  torch::jit::Module module_;
  std::string name_;
  at::Device device_;
  Form differentiable_;
  Form form_;
  at::Tensor probe_;
  std::unique_ptr<std::once_flag> backward_tried_ = std::make_unique<std::once_flag>();
  mutable bool own_backward_ = false;
  bool skips_softmax_ = false;
  bool deterministic_ = true;
  /// Held during calls of a module that changes its own attributes or is not deterministic.
  std::shared_ptr<std::mutex> exclusive_;
};

/// The tensors in a returned value, each with its dict key or its position.
std::vector<std::pair<std::string, at::Tensor>> tensors_in(const c10::IValue& value);

}  // namespace r2b2
