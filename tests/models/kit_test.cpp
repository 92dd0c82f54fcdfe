#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "models/purifier.hpp"
#include "r2b2/torchscript.hpp"
#include "support/testing.hpp"
#include "support/tiny_kit.hpp"

namespace r2b2 {
namespace {

class PlainKit : public testing::Test {
 protected:
  static constexpr Shape kOdd{3, 9, 7};

  /// The summed error of `gradient` against central differences of `value`, over their size.
  [[nodiscard]] double error_of(const Image& gradient,
                                const std::function<double(const Image&)>& value) const {
    constexpr float kStep = 1e-3F;
    double error = 0;
    double size = 0;
    for (int i = 0; i < kOdd.size(); ++i) {
      Image up = image;
      Image down = image;
      up.pixels[i] += kStep;
      down.pixels[i] -= kStep;
      const double expected = (value(up) - value(down)) / (2 * kStep);
      error += std::abs(gradient.pixels[i] - expected);
      size += std::abs(expected);
    }
    return error / size;
  }

  Rng rng{0};
  Image image = random_image(kOdd, rng);
  DefenderKit kit = make_kit(tiny_kit(kOdd, 3));
  TemporaryFolder folder;
};

TEST_F(PlainKit, GradientsAgreeWithFiniteDifferences) {
  const Image weights = random_image(kOdd, rng);
  const auto weighed = [&](const Image& query) {
    const Image estimate = kit.purifier(query);
    return std::inner_product(weights.pixels.begin(), weights.pixels.end(), estimate.pixels.begin(),
                              0.0);
  };
  EXPECT_LT(
      error_of(kit.purifier.target<DifferentiablePurifier>()->backward(image, weights), weighed),
      0.02);

  const auto slope = [](std::size_t /*index*/, const Answer& /*answer*/) {
    return std::vector{0.0, 1.0, 0.0};
  };
  EXPECT_LT(error_of(kit.witness->gradients({&image, 1}, slope)[0].by_pixel,
                     [&](const Image& query) {
                       return kit.witness->classify(query).log_probabilities[1];
                     }),
            0.02);
}

TEST_F(PlainKit, AnAnswerDoesNotDependOnTheImagesBeforeIt) {
  for (int i = 0; i < 100; ++i) {
    image.pixels[rng.below(kOdd.size())] = static_cast<float>(rng.uniform());
    const DefenderKit fresh = make_kit(tiny_kit(kOdd, 3));
    ASSERT_EQ(kit.purifier(image), fresh.purifier(image));
    ASSERT_EQ(kit.witness->classify(image).log_probabilities,
              fresh.witness->classify(image).log_probabilities);
  }
}

TEST_F(PlainKit, AFileOfFormat2StillOpens) {
  const std::filesystem::path file = R2B2_FIXTURES "/format-2/kit";
  for (const DefenderKit& loaded : {load_kit(file), load_defender_kit(file)}) {
    EXPECT_LT(linf_distance(loaded.purifier(image), kit.purifier(image)), 1e-3);
    EXPECT_NEAR(loaded.witness->classify(image).margin(0), kit.witness->classify(image).margin(0),
                0.03);
    EXPECT_EQ(
        std::tuple(loaded.epsilon, loaded.match_radius, loaded.clean_level, loaded.witness_weight),
        std::tuple(0.05, 0.7, 0.02, 0.5));
  }
}

TEST_F(PlainKit, AChangeToAnyByteOrACutIsRefused) {
  const std::string whole = encode_kit(tiny_kit(kOdd, 3));
  for (std::size_t at = 0; at < whole.size(); ++at) {
    std::string damaged = whole;
    damaged[at] = static_cast<char>(damaged[at] ^ 1);
    ASSERT_THAT(input_error([&] { decode_kit(damaged, "kit"); }), HasSubstr("checksum"));
    ASSERT_THAT(input_error([&] { decode_kit(whole.substr(0, at), "kit"); }),
                HasSubstr("checksum"));
  }
}

TEST_F(PlainKit, LayersThatDoNotFitAreRefusedThoughTheChecksumHolds) {
  const std::vector<std::function<void(NetworkWeights&)>> faults = {
      [](NetworkWeights& network) { network.layers[1].input = 5; },
      [](NetworkWeights& network) {
        network.layers[1].window.padding = {2, 2};
      },
      [](NetworkWeights& network) {
        network.layers[1].window.stride = {3, 3};
      },
      [](NetworkWeights& network) { network.layers[3].other = 1; },
      [](NetworkWeights& network) { network.layers[2].weights.pop_back(); },
      [](NetworkWeights& network) { network.layers[0].biases[0] = std::nanf(""); },
      [](NetworkWeights& network) { network.layers.resize(3); }};
  for (const auto& fault : faults) {
    KitWeights weights = tiny_kit(kOdd, 3);
    fault(weights.purifier);
    write_file(folder / "kit", encode_kit(weights));
    EXPECT_THAT(input_error([&] { load_kit(folder / "kit"); }), HasSubstr("is damaged"));
  }
}

}  // namespace
}  // namespace r2b2
