#include "runtimes/torch/compiled_package.hpp"

#include <fmt/core.h>
#include <torch/version.h>

#include "r2b2/error.hpp"

#if TORCH_VERSION_MAJOR == 1 || (TORCH_VERSION_MAJOR == 2 && TORCH_VERSION_MINOR < 8)

namespace r2b2 {

std::unique_ptr<ModelFunction> load_compiled_package(const std::filesystem::path& file,
                                                     at::Device /*device*/) {
  throw InputError(fmt::format(
      "{} is an AOTInductor package, which is too new for the linked LibTorch {}. Build r2b2 "
      "against the PyTorch that made it, with -DCMAKE_PREFIX_PATH=FOLDER_OF_TORCH, or pass the "
      "module itself to r2b2's Python package.",
      file.string(), TORCH_VERSION));
}

}  // namespace r2b2

#else

#include <ATen/ATen.h>
#include <torch/csrc/inductor/aoti_package/model_package_loader.h>

#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <sstream>
#include <thread>

#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "runtimes/torch/tensors.hpp"

namespace r2b2 {
namespace {

/// Captures std::cerr. A package prints why it refuses an input, and probing tries many inputs.
class QuietErrors {
 public:
  QuietErrors() : terminal_(std::cerr.rdbuf(text_.rdbuf())) {}
  QuietErrors(const QuietErrors&) = delete;
  QuietErrors& operator=(const QuietErrors&) = delete;
  ~QuietErrors() { std::cerr.rdbuf(terminal_); }

  [[nodiscard]] std::string text() const { return text_.str(); }

 private:
  std::ostringstream text_;
  std::streambuf* terminal_;
};

class CompiledPackage : public ModelFunction {
 public:
  CompiledPackage(const std::filesystem::path& file, at::Device device)
      : device_(device),
        loader_(file.string(), "model", false,
                std::clamp(std::thread::hardware_concurrency(), 1U, 64U), device.index()) {
    const std::string made_for = loader_.get_metadata()["AOTI_DEVICE_KEY"];
    if (made_for != c10::DeviceTypeName(device.type(), true)) {
      throw InputError(fmt::format("it was compiled for {0}. Pass --device {0}", made_for));
    }
  }

  c10::IValue operator()(const at::Tensor& input) const override {
    if (!probing_) {
      return run(input);
    }
    const QuietErrors quiet;
    try {
      return run(input);
    } catch (const std::exception& error) {
      throw ModelError(quiet.text().empty() ? error.what() : trim(quiet.text()));
    }
  }

  [[nodiscard]] c10::IValue differentiably(const at::Tensor& /*input*/) const override {
    throw InputError("an AOTInductor package holds no backward pass");
  }

  void accelerate(const at::Tensor& /*probe*/) override { probing_ = false; }

  [[nodiscard]] std::string form() const override { return "compiled by AOTInductor"; }

  [[nodiscard]] std::set<std::int64_t> batch_size_candidates() const override {
    return {2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32, 48, 50, 64, 100, 128, 256};
  }

 private:
  [[nodiscard]] c10::List<at::Tensor> run(const at::Tensor& input) const {
    return c10::List<at::Tensor>(loader_.run({input.to(device_).contiguous()}));
  }

  at::Device device_;
  mutable torch::inductor::AOTIModelPackageLoader loader_;
  bool probing_ = true;
};

}  // namespace

std::unique_ptr<ModelFunction> load_compiled_package(const std::filesystem::path& file,
                                                     at::Device device) {
  // Without this, compiled code takes an input of any shape, and reads past its end.
  setenv("AOTI_RUNTIME_CHECK_INPUTS", "1", 1);
  try {
    if (read_file(file).find("metadata.json") == std::string::npos) {
      throw InputError("it has no metadata");  // LibTorch 2.8 would crash.
    }
    return std::make_unique<CompiledPackage>(file, device);
  } catch (const std::exception& error) {
    throw InputError(fmt::format(
        "cannot load {}: {}. A package needs the kind of processor that compiled it, and a "
        "LibTorch no older than its PyTorch; the linked one is {}.",
        file.string(), cause_of(error), TORCH_VERSION));
  }
}

}  // namespace r2b2

#endif
