#include "r2b2/onnx.hpp"

#include <gmock/gmock.h>

#include <algorithm>
#include <array>

#include "data/image/pixels.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/torchscript.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

TEST(Onnx, EachShippedClassifierAnswersAsItsTorchScriptTwin) {
  const Image garment = load_dataset("fashion-mnist").image(0);
  Rng rng(0);
  for (const char* name : {"mnist", "fashion-mnist", "cifar10"}) {
    const std::string stem = std::string(R2B2_PRETRAINED "/") + name + "-classifier";
    const auto model = load_onnx_classifier(stem + ".onnx");
    Image image(model->input_shape());
    for (std::size_t i = 0; i < image.pixels.size(); ++i) {
      image.pixels[i] = garment.pixels[i % garment.pixels.size()];
    }
    const auto twin = load_classifier(stem + ".pt", {.input_shape = image.shape});
    EXPECT_THAT(
        model->classify(image).log_probabilities,
        testing::Pointwise(testing::FloatNear(1e-3F), twin->classify(image).log_probabilities));
    const auto slope = [](std::size_t /*index*/, const Answer& answer) {
      std::vector<double> by_class(answer.log_probabilities.size());
      by_class[answer.rival(answer.label())] = 1;
      return by_class;
    };
    // Max pooling has no gradient at a tie. Noise ends the ties of the black background, and the
    // median passes over an image that lies within rounding of one.
    std::array<double, 3> errors{};
    for (double& error : errors) {
      const Image noisy = add_scaled(image, 0.1, random_image(image.shape, rng));
      const Image expected = twin->gradients({&noisy, 1}, slope).front().by_pixel;
      error = l2_distance(model->gradients({&noisy, 1}, slope).front().by_pixel, expected) /
              l2_distance(expected, Image(image.shape));
    }
    std::ranges::sort(errors);
    EXPECT_LT(errors[1], 1e-3);
  }
}

}  // namespace
}  // namespace r2b2
