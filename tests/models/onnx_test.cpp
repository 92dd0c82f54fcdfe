#include "r2b2/onnx.hpp"

#include <gmock/gmock.h>

#include "r2b2/dataset.hpp"
#include "r2b2/torchscript.hpp"

namespace r2b2 {
namespace {

TEST(Onnx, EachShippedClassifierAnswersAsItsTorchScriptTwin) {
  const Image garment = load_dataset("fashion-mnist").image(0);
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
    const Image expected = twin->gradients({&image, 1}, slope).front().by_pixel;
    EXPECT_LT(l2_distance(model->gradients({&image, 1}, slope).front().by_pixel, expected),
              1e-3 * l2_distance(expected, Image(image.shape)));
  }
}

}  // namespace
}  // namespace r2b2
