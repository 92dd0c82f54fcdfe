#pragma once

#include <ATen/core/ivalue.h>

#include <cstdint>
#include <memory>
#include <set>
#include <string>

namespace r2b2 {

/// A model's code, from a tensor to anything. Safe across threads.
class ModelFunction {
 public:
  virtual ~ModelFunction() = default;

  virtual c10::IValue operator()(const at::Tensor& input) const = 0;
  /// Slower, but gradients flow back to the input.
  [[nodiscard]] virtual c10::IValue differentiably(const at::Tensor& input) const = 0;
  /// Whether `differentiably` takes images one by one, so that a batch gains it little.
  [[nodiscard]] virtual bool differentiates_singly() const { return false; }
  /// The same code with its closing softmax or sigmoid left out. Null if it shows none.
  [[nodiscard]] virtual std::unique_ptr<ModelFunction> before_softmax() const { return nullptr; }

  /// Ends the probing, and moves to the fastest form that answers `probe` as the original does.
  virtual void accelerate(const at::Tensor& probe) = 0;

  /// How it runs, for people to read.
  [[nodiscard]] virtual std::string form() const = 0;
  /// Candidates for the batch size, in case the export fixed one.
  [[nodiscard]] virtual std::set<std::int64_t> batch_size_candidates() const = 0;
};

}  // namespace r2b2
