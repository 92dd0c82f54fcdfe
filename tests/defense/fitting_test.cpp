#include "defense/calibration.hpp"
#include "defense/separation.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

constexpr Shape kScene{1, 8, 8};

/// One scene, in which every `period`th frame has a spot of this depth and is of class 1.
Dataset frames(float depth, int period) {
  Rng rng(0);
  const Image scene = random_image(kScene, rng);
  std::vector<Image> images;
  std::vector<int> labels;
  for (int i = 0; i < 300; ++i) {
    Image& frame = images.emplace_back(clip_around(random_image(kScene, rng), scene, 0.005));
    frame.pixels[9] = 0.3F + depth * static_cast<float>(labels.emplace_back(i % period == 0));
  }
  return make_dataset(images, labels);
}

TEST(Overlap, GivesAnEpsilonThatFitsHoweverRareTheOtherClassIs) {
  for (const int period : {2, 20, 300}) {
    const Overlap overlap = find_overlap(frames(0.06F, period), 0.05).value();
    EXPECT_TRUE(overlap.is_pervasive);
    EXPECT_NEAR(overlap.largest_epsilon, 0.03 - 0.6 / 255, 2e-4);
    EXPECT_FALSE(find_overlap_in_tracks(frames(0.06F, period), overlap.largest_epsilon));
  }
  EXPECT_FALSE(find_overlap(frames(0.25F, 2), 0.05));
}

TEST(Overlap, CountsTheStepThatRoundingLetsADefenderReach) {
  EXPECT_FALSE(find_overlap(frames(26.0F / 255, 2), 0.05));
  EXPECT_TRUE(find_overlap_in_tracks(frames(26.0F / 255, 2), 0.05));
}

TEST(Overlap, OfTwoClassesAmongManyIsPervasive) {
  std::vector<Image> images;
  std::vector<int> labels;
  for (int i = 0; i < 100; ++i) {
    Image& image = images.emplace_back(kScene);
    image.pixels[labels.emplace_back(i % 20)] = i % 20 < 2 ? 0.05F : 1;
  }
  const Overlap overlap = find_overlap(make_dataset(images, labels), 0.05).value();
  EXPECT_EQ(overlap.share, 0.1);
  EXPECT_TRUE(overlap.is_pervasive);
}

TEST(Overlap, IsNotMadeByOneImageWithTwoLabels) {
  const Image twice(kScene, 0.5F);
  EXPECT_FALSE(find_overlap(make_dataset({twice, twice, Image(kScene)}, {0, 1, 1}), 0.05));
}

TEST(WitnessFit, FallsAsTheWitnessCostsAccuracyOrTheImagesCannotTell) {
  const auto model = linear_model(kScene, 3);
  const auto weight_for = [&](std::shared_ptr<Classifier> witness, int images) {
    const DefenderKit kit{.epsilon = 0.05, .witness = std::move(witness)};
    return fit_witness_weight(*model, labelled_by(*model, images), kit, {});
  };
  EXPECT_EQ(weight_for(model, 500), 1);
  EXPECT_EQ(weight_for(linear_model(kScene, 3, 2), 500), 0);
  EXPECT_EQ(weight_for(model, 30), 0);
}

}  // namespace
}  // namespace r2b2
