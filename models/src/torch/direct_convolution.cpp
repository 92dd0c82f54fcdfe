#include "models/src/torch/direct_convolution.hpp"

#include <ATen/EmptyTensor.h>
#include <ATen/Parallel.h>

#include <array>
#include <dnnl.hpp>

namespace r2b2 {

using dnnl::memory;

/// What one thread needs to run a plan. Making these takes as long as a small convolution.
struct DirectConvolution::Call {
  dnnl::stream stream;
  memory source;
  memory destination;
  memory scratchpad;
};

struct DirectConvolution::Plan {
  Plan(const ConvolutionSpec& spec, std::int64_t height, std::int64_t width) {
    using Tag = memory::format_tag;
    constexpr auto kFloat = memory::data_type::f32;
    const memory::dims kernel = spec.weight.sizes().vec();
    const auto out = [&](std::int64_t side, int axis) {
      return (side + 2 * spec.padding[axis] - kernel[2 + axis]) / spec.stride[axis] + 1;
    };
    sizes = {1, kernel[0], out(height, 0), out(width, 1)};
    const memory::desc source({1, kernel[1], height, width}, kFloat, Tag::nhwc);
    const memory::desc destination(sizes, kFloat, Tag::nhwc);
    const memory::desc any_kernel(kernel, kFloat, Tag::any);
    bias = memory({{kernel[0]}, kFloat, Tag::x}, engine, spec.bias.data_ptr());

    dnnl::primitive_attr attributes;
    attributes.set_scratchpad_mode(dnnl::scratchpad_mode::user);  // Lets threads share a plan.
    if (spec.relu) {
      dnnl::post_ops after;
      after.append_eltwise(1, dnnl::algorithm::eltwise_relu, 0, 0);
      attributes.set_post_ops(after);
    }
    description = {
        {dnnl::prop_kind::forward_inference, dnnl::algorithm::convolution_direct, source,
         any_kernel, bias.get_desc(), destination, spec.stride, spec.padding, spec.padding},
        attributes,
        engine};
    primitive = dnnl::convolution_forward(description);

    memory given({kernel, kFloat, Tag::oihw}, engine, spec.weight.data_ptr());
    weight = memory(description.weights_desc(), engine);
    dnnl::stream stream(engine);
    dnnl::reorder(given, weight).execute(stream, given, weight);
    stream.wait();
  }

  Call take_call() {
    if (idle.empty()) {
      return {dnnl::stream(engine), memory(description.src_desc(), engine, nullptr),
              memory(description.dst_desc(), engine, nullptr),
              memory(description.scratchpad_desc(), engine)};
    }
    Call call = std::move(idle.back());
    idle.pop_back();
    return call;
  }

  void run(Call& call, float* source, float* destination) const {
    call.source.set_data_handle(source);
    call.destination.set_data_handle(destination);
    const std::array<dnnl_exec_arg_t, 5> arguments = {{{DNNL_ARG_SRC, call.source.get()},
                                                       {DNNL_ARG_WEIGHTS, weight.get()},
                                                       {DNNL_ARG_BIAS, bias.get()},
                                                       {DNNL_ARG_SCRATCHPAD, call.scratchpad.get()},
                                                       {DNNL_ARG_DST, call.destination.get()}}};
    dnnl::error::wrap_c_api(dnnl_primitive_execute(primitive.get(), call.stream.get(),
                                                   arguments.size(), arguments.data()),
                            "a convolution failed");
    call.stream.wait();
  }

  dnnl::engine engine{dnnl::engine::kind::cpu, 0};
  /// Of one image's result.
  memory::dims sizes;
  dnnl::convolution_forward::primitive_desc description;
  dnnl::convolution_forward primitive;
  memory weight;
  memory bias;
  std::vector<Call> idle;
};

DirectConvolution::DirectConvolution(ConvolutionSpec spec) : spec_(std::move(spec)) {}
DirectConvolution::~DirectConvolution() = default;

at::Tensor DirectConvolution::operator()(const at::Tensor& batch) {
  TORCH_CHECK(batch.dim() == 4 && batch.size(1) == spec_.weight.size(1),
              "a convolution got an input of shape ", batch.sizes());
  at::internal::lazy_init_num_threads();
  const at::Tensor input = batch.contiguous(at::MemoryFormat::ChannelsLast);
  std::unique_lock lock(mutex_);
  std::unique_ptr<Plan>& known = plans_[{input.size(2), input.size(3)}];
  if (!known) {
    known = std::make_unique<Plan>(spec_, input.size(2), input.size(3));
  }
  Plan& plan = *known;
  Call call = plan.take_call();
  lock.unlock();

  const memory::dims& sizes = plan.sizes;
  at::Tensor output = at::detail::empty_cpu({input.size(0), sizes[1], sizes[2], sizes[3]},
                                            at::kFloat, false, at::MemoryFormat::ChannelsLast);
  for (std::int64_t i = 0; i < input.size(0); ++i) {
    plan.run(call, input.data_ptr<float>() + i * input.size(1) * input.size(2) * input.size(3),
             output.data_ptr<float>() + i * sizes[1] * sizes[2] * sizes[3]);
  }
  lock.lock();
  plan.idle.push_back(std::move(call));
  return output;
}

}  // namespace r2b2
