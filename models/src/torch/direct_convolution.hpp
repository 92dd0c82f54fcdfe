#pragma once

#include <ATen/core/Tensor.h>
#include <ATen/core/ivalue.h>

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

namespace r2b2 {

struct ConvolutionSpec {
  at::Tensor weight;
  at::Tensor bias;
  std::vector<std::int64_t> stride;
  std::vector<std::int64_t> padding;
  bool relu = false;
};

/// A 2-D convolution by oneDNN. LibTorch plans each convolution anew and reorders its data on every
/// call, which for one small image costs more than the arithmetic. Here the plan is kept, and data
/// stays channels-last. Images are convolved one by one, so that an answer doesn't depend on its
/// batch. Safe across threads.
class DirectConvolution : public torch::CustomClassHolder {
 public:
  explicit DirectConvolution(ConvolutionSpec spec);
  ~DirectConvolution() override;

  at::Tensor operator()(const at::Tensor& batch);

 private:
  struct Plan;
  struct Call;

  ConvolutionSpec spec_;
  std::mutex mutex_;
  /// By the input's height and width.
  std::map<std::pair<std::int64_t, std::int64_t>, std::unique_ptr<Plan>> plans_;
};

}  // namespace r2b2
