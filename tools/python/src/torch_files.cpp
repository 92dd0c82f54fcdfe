#include "torch_files.hpp"

#include <fmt/core.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cmath>
#include <mutex>

#include "bridge.hpp"
#include "data/support/files.hpp"
#include "models/adapter/conventions.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

ProbedModel open_in_pytorch(const fs::path& file, const ModelOptions& given,
                            const ModelHints& hints) {
  require_file(file, "model");
  const nb::gil_scoped_acquire gil;
  try {
    const nb::object loaded = nb::module_::import_("r2b2._torch")
                                  .attr("load_file")(nb::bytes(file.c_str()), given.device.c_str());
    OpenOptions options;
    options.conventions =
        with_stored_conventions(given, file, nb::cast<nb::str>(loaded[2]).c_str());
    std::optional<Shape>& shape = options.conventions.input_shape;
    if (const auto sizes = nb::cast<std::vector<int>>(loaded[1]); !shape && sizes.size() == 3) {
      shape = Shape{sizes[0], sizes[1], sizes[2]};
    }
    if (!shape && hints.shapes.empty()) {
      throw InputError(fmt::format(
          "{} doesn't state its size. Give it, as in --input-shape 3x224x224.", file.string()));
    }
    options.sample = [&] { return Image(shape ? *shape : hints.shapes.front(), 0.5F); };
    ProbedModel model = open_model(held_model(loaded[0]), options);
    model.checksum.clear();
    model.form = "in Python's PyTorch";
    return model;
  } catch (nb::python_error& error) {
    throw InputError(fmt::format("cannot use {} as a classifier: {}", file.string(),
                                 split(nb::str(error.value()).c_str(), "\n").at(0)));
  }
}

bool pytorch_can_run(const fs::path& file) {
  const nb::gil_scoped_acquire gil;
  return nb::cast<bool>(
      nb::module_::import_("r2b2._torch").attr("can_run")(nb::bytes(file.c_str())));
}

class WithGradients : public Classifier {
 public:
  WithGradients(std::shared_ptr<Classifier> model, fs::path program, ModelOptions conventions)
      : Classifier(model->input_shape(), model->classes()),
        model_(std::move(model)),
        program_(std::move(program)),
        conventions_(std::move(conventions)) {}

  [[nodiscard]] bool has_gradients() const override {
    std::call_once(tried_, [this] {
      twin_ =
          model_->has_gradients() ? model_ : (pytorch_can_run(program_) ? checked_twin() : nullptr);
    });
    return twin_ && twin_->has_gradients();
  }

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    return model_->classify(images);
  }

  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    if (!has_gradients()) {
      throw InputError("the model gives no gradients");
    }
    return twin_->gradients(images, slope);
  }

  /// Opens the PyTorch program, and checks that it answers as the ONNX model does. The gradients of
  /// a different model would make this one look robust.
  [[nodiscard]] std::shared_ptr<Classifier> checked_twin() const {
    auto twin = open_in_pytorch(program_, conventions_, {}).classifier;
    const Image gray(input_shape(), 0.5F);
    const std::vector<float> ours = model_->classify(gray).log_probabilities;
    const std::vector<float> theirs = twin->classify(gray).log_probabilities;
    if (!std::ranges::equal(ours, theirs, [](float a, float b) {
          return std::abs(a - b) <= 0.02F * (1 + std::abs(a));
        })) {
      throw InputError(
          fmt::format("{} answers otherwise than the ONNX file beside it, so its gradients are not "
                      "that model's. "
                      "Export it again, or give it as --surrogate.",
                      program_.string()));
    }
    return twin;
  }

  std::shared_ptr<Classifier> model_;
  fs::path program_;
  ModelOptions conventions_;
  mutable std::once_flag tried_;
  mutable std::shared_ptr<Classifier> twin_;
};

}  // namespace

FileRuntime pytorch_runtime() {
  return {[](const fs::path& /*file*/) { return true; }, open_in_pytorch};
}

FileRuntime with_pytorch_gradients(FileRuntime runtime) {
  runtime.open = [open = runtime.open](const fs::path& file, const ModelOptions& options,
                                       const ModelHints& hints) {
    ProbedModel model = open(file, options, hints);
    for (const char* ending : {".pt2", ".pt"}) {
      if (const fs::path program = fs::path(file).replace_extension(ending);
          file.stem() == "model" && fs::exists(program)) {
        ModelOptions conventions = model.conventions;
        conventions.output_key.clear();
        model.classifier = std::make_shared<WithGradients>(model.classifier, program, conventions);
        break;
      }
    }
    return model;
  };
  return runtime;
}

}  // namespace r2b2
