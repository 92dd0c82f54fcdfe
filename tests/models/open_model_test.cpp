#include "models/open_model.hpp"

#include <cmath>

#include "support/testing.hpp"

namespace r2b2 {
namespace {

constexpr Shape kOblong{3, 2, 4};
constexpr std::size_t kThreeClasses = 3;

auto with_one_output(const ArrayFunction& function) {
  return [function](Array& input, const std::string& /*output*/) {
    return std::vector<ReturnedTensor>{{.array = function(std::move(input))}};
  };
}

/// Linear logits of its input's values in their order, or their softmax, with the exact derivative.
ArrayModel array_model(bool softmax) {
  const auto weight = [](std::size_t k, std::size_t i) {
    return std::sin(1.0F + 7 * k + i * k + i);
  };
  const auto call = [=](const Array& input) {
    const std::size_t size = kOblong.size();
    Array scores{{input.sizes[0], kThreeClasses},
                 std::vector<float>(input.sizes[0] * kThreeClasses)};
    for (std::size_t n = 0; n < input.sizes[0]; ++n) {
      const std::span row = std::span(scores.values).subspan(n * kThreeClasses, kThreeClasses);
      for (std::size_t k = 0; k < kThreeClasses; ++k) {
        for (std::size_t i = 0; i < size; ++i) {
          row[k] += 0.1F * weight(k, i) * input.values[n * size + i];
        }
      }
      if (softmax) {
        const Answer answer = Answer::from_logits(row);
        std::ranges::transform(answer.log_probabilities, row.begin(),
                               [](float x) { return std::exp(x); });
      }
    }
    return scores;
  };
  const auto vjp = [=](const Array& input, const std::string& /*output*/) {
    const Array scores = call(input);
    const auto pull_back = [=](const Array& slopes) {
      const std::size_t size = kOblong.size();
      Array by_input{input.sizes, std::vector<float>(input.values.size())};
      for (std::size_t n = 0; n < input.sizes[0]; ++n) {
        const float* p = &scores.values[n * kThreeClasses];
        const float* s = &slopes.values[n * kThreeClasses];
        const float mean = std::inner_product(p, p + kThreeClasses, s, 0.0F);
        for (std::size_t k = 0; k < kThreeClasses; ++k) {
          for (std::size_t i = 0; i < size; ++i) {
            by_input.values[n * size + i] +=
                0.1F * weight(k, i) * (softmax ? p[k] * (s[k] - mean) : s[k]);
          }
        }
      }
      return by_input;
    };
    return TracedPass{scores, pull_back};
  };
  return {with_one_output(call), vjp};
}

ProbedModel open_callable_on(const ArrayModel& model, const Image& sample,
                             const ModelOptions& conventions = {}) {
  return open_model({.callable = model},
                    {.conventions = conventions, .sample = [&] { return sample; }});
}

TEST(OpenModel, ACallableIsSentItsOwnLayoutOrderAndScale) {
  const Image image({3, 1, 2}, {0.0F, 0.2F, 0.4F, 0.6F, 0.8F, 1.0F});
  Array seen;
  const auto record = [&](Array input) {
    seen = std::move(input);
    return Array{{1, 2}, {1, 3}};
  };
  open_callable_on({with_one_output(record)}, image,
                   {.mean = {1, 2, 3},
                    .input_range = 10,
                    .layout = ModelOptions::Layout::kNhwc,
                    .channels = ModelOptions::Channels::kBgr});
  EXPECT_THAT(seen.sizes, testing::ElementsAre(1, 1, 2, 3));
  EXPECT_THAT(seen.values,
              testing::Pointwise(testing::FloatNear(1e-5), {7.0F, 2.0F, -3.0F, 9.0F, 4.0F, -1.0F}));
}

TEST(OpenModel, ACallablesGradientsAgreeWithFiniteDifferences) {
  Rng rng(1);
  const std::vector images = {random_image(kOblong, rng), random_image(kOblong, rng)};
  for (const bool softmax : {false, true}) {
    const auto model = open_callable_on(array_model(softmax), images[0],
                                        {.mean = {0.5},
                                         .std = {0.2, 0.3, 0.4},
                                         .layout = ModelOptions::Layout::kNhwc,
                                         .channels = ModelOptions::Channels::kBgr})
                           .classifier;
    // Image i's loss is the log-probability of class i.
    const auto gradients =
        model->gradients(images, [](std::size_t index, const Answer& /*answer*/) {
          std::vector<double> slope(kThreeClasses);
          slope[index] = 1;
          return slope;
        });
    for (std::size_t n = 0; n < images.size(); ++n) {
      for (int i = 0; i < kOblong.size(); ++i) {
        const auto loss_at = [&](float step) {
          Image moved = images[n];
          moved.pixels[i] += step;
          return model->classify(moved).log_probabilities[n];
        };
        EXPECT_NEAR(gradients[n].by_pixel.pixels[i], (loss_at(0.01F) - loss_at(-0.01F)) / 0.02,
                    1e-3);
      }
    }
  }
}

TEST(OpenModel, ACallableHasNoGradientsWhereItsBackwardPassFailsOrIsMissing) {
  const Image gray(kOblong, 0.5F);
  ArrayModel model = array_model(false);
  model.vjp = [](const Array& /*input*/, const std::string& /*output*/) -> TracedPass {
    throw std::runtime_error("detached");
  };
  EXPECT_FALSE(open_callable_on(model, gray).classifier->has_gradients());
  EXPECT_FALSE(open_callable_on({model.call}, gray).classifier->has_gradients());
}

TEST(OpenModel, AFileGoesToTheFirstRuntimeThatClaimsIt) {
  const auto runtime = [](const std::string& extension, int classes) {
    return FileRuntime{
        [=](const std::filesystem::path& file) { return file.extension() == extension; },
        [=](const auto&... /*arguments*/) { return ProbedModel{linear_model(kOblong, classes)}; }};
  };
  const ModelSource file{shipped("mnist-classifier")};
  const ProbedModel opened =
      open_model(file, {.runtimes = {runtime(".onnx", 2), runtime(".pt", 5), runtime(".pt", 7)}});
  EXPECT_EQ(opened.classifier->classes(), 5);
  EXPECT_EQ(opened.checksum.size(), 64);
  EXPECT_THAT(input_error([&] { open_model(file, {.runtimes = {runtime(".onnx", 2)}}); }),
              HasSubstr("no runtime"));
}

}  // namespace
}  // namespace r2b2
