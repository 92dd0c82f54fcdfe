#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "defense/defenses.hpp"
#include "defense/image_moves.hpp"
#include "defense/move_trials.hpp"
#include "support/testing.hpp"
#include "support/tiny_kit.hpp"

namespace r2b2 {
namespace {

constexpr Shape kMovedShape{3, 24, 20};

double dot_of(const Image& a, const Image& b) {
  return std::inner_product(a.pixels.begin(), a.pixels.end(), b.pixels.begin(), 0.0);
}

DefenderKit kit_with(const MovePlan& plan) {
  KitWeights weights = tiny_kit(kMovedShape, 3);
  weights.witness.reset();
  weights.moves = plan;
  return make_kit(decode_kit(encode_kit(weights), "the kit"));
}

TEST(Moves, AMirrorAloneIsExactAndAZoomsWayBackIsItsTranspose) {
  Rng rng(0);
  const Image image = from_bytes(kMovedShape, to_bytes(random_image(kMovedShape, rng)));
  EXPECT_EQ(DrawnMove({.mirror = true}, kMovedShape, rng).apply(image), mirrored(image));
  const DrawnMove zoom({.zoom = 0.6, .mirror = true}, kMovedShape, rng);
  const Image slope = add_scaled(Image(kMovedShape, -0.5F), 1, random_image(kMovedShape, rng));
  EXPECT_NEAR(dot_of(zoom.apply(image), slope), dot_of(image, zoom.pull_back(slope)), 0.05);
}

TEST(Moves, CompressionLeavesLessErrorThanOneJpegAndShiftsNothing) {
  constexpr Shape kShape{3, 45, 52};
  Rng rng(0);
  const Image image = resized(random_image({3, 9, 9}, rng), kShape.height, kShape.width);
  const Image moved = DrawnMove({.quality = 12}, kShape, rng).apply(image);
  EXPECT_LT(rms_distance(moved, image),
            0.8 * rms_distance(decode_image(encode_jpeg(image, 12), "one copy"), image));
  for (const auto& [rows, columns] : {std::pair(1, 0), {-1, 0}, {0, 1}, {0, -1}}) {
    EXPECT_LT(rms_distance(moved, image), rms_distance(moved, shifted(image, rows, columns)));
  }
}

TEST(Moves, TheSecretDrawsThemAndATrackKeepsItsDraw) {
  const DefenderKit kit = kit_with({.mild = {.zoom = 0.5}, .strong = {.zoom = 0.5}});
  std::vector<Image> seen;
  const auto model = make_classifier(kMovedShape, 3, [&](const Image& image) {
    seen.push_back(image);
    return std::vector<float>{1, 0, 0};
  });
  Rng rng(0);
  const Image query = random_image(kMovedShape, rng);
  Image near = query;
  near.pixels[0] = near.pixels[0] > 0.5F ? near.pixels[0] - 0.02F : near.pixels[0] + 0.02F;
  Defender defender(model, {.kit = kit, .seed = 1});
  defender.classify(query);
  defender.classify(near);
  Defender(model, {.kit = kit, .seed = 1}).classify(query);
  Defender(model, {.kit = kit, .seed = 2}).classify(query);
  ASSERT_EQ(seen.size(), 4);
  EXPECT_LT(rms_distance(seen[0], seen[1]), 0.002);
  EXPECT_EQ(seen[0], seen[2]);
  EXPECT_GT(rms_distance(seen[0], seen[3]), 0.1);
}

/// The purifier removes the half of each value that lies above gray, up to epsilon.
DefenderKit halving_kit(const MovePlan& plan) {
  DefenderKit kit = kit_with(plan);
  kit.epsilon = 0.25;
  kit.clean_level = 0.05;
  kit.purifier = [](const Image& image) {
    return add_scaled(Image(image.shape, -0.25F), 0.5, image);
  };
  return kit;
}

TEST(Moves, ExtrapolationGoesOnFromWhatPurifyingDidButNotForAQueryThatLooksClean) {
  const auto model = make_classifier(kMovedShape, 3, [](const Image& image) {
    return std::vector<float>{200 * image.pixels[0], 0, -std::numeric_limits<float>::infinity()};
  });
  const auto defended = behind_first_line(model, {.kit = halving_kit({.extrapolation = 0.5})});
  // 0.9 is purified to 0.7, so the logit is 140 + 0.5 * (140 - 180).
  EXPECT_NEAR(defended->classify(Image(kMovedShape, 0.9F)).margin(0), 120, 1);
  EXPECT_NEAR(defended->classify(Image(kMovedShape, 0.56F)).margin(0), 106, 0.5);
}

TEST(Moves, AnOvershootRemovesMoreThanTheEstimateButNoMoreThanEpsilon) {
  const auto model = make_classifier(kMovedShape, 3, [](const Image& image) {
    return std::vector<float>{image.pixels[0], 0, 0};
  });
  const auto defended = behind_first_line(model, {.kit = halving_kit({.overshoot = 1.5})});
  EXPECT_NEAR(defended->classify(Image(kMovedShape, 0.7F)).margin(0), 0.7 - 1.5 * 0.1, 0.004);
  EXPECT_NEAR(defended->classify(Image(kMovedShape, 0.9F)).margin(0), 0.9 - 0.25, 0.004);
}

TEST(Moves, TheStrongMoveDecidesOnlyWherePurifyingTakesMuchFromTheModelsLabel) {
  const auto margin_of = [](float raw, float purified, float moved, int passes) {
    const auto answer = [&](float margin) {
      --passes;
      return Answer::from_logits(std::vector{margin, 0.0F});
    };
    const Answer found = answer_by_plan(
        {.strong = {.mirror = true}, .extrapolation = 0.5, .least_aim = 1}, true,
        [&](const Move& move) { return answer(move.mirror ? moved : purified); },
        [&] { return answer(raw); });
    EXPECT_EQ(passes, 0);
    return found.margin(0);
  };
  // With two classes, the aim is half of what the margin loses.
  EXPECT_NEAR(margin_of(8, 5, -1, 3), -1 + 0.5 * (5 - 8), 1e-5);
  EXPECT_NEAR(margin_of(6, 5, -1, 2), 5, 1e-5);
  EXPECT_NEAR(margin_of(2, 1, -5, 3), (2 * 1 - 5) / 3.0, 1e-5);
}

TEST(Moves, AModelThatGivesOnlyLabelsGetsTheStrongMoveWherePurifyingChangesItsLabel) {
  const auto sure_of = [](int label) {
    std::vector<float> logits(3, -std::numeric_limits<float>::infinity());
    logits[label] = 0;
    return Answer::from_logits(logits);
  };
  for (const auto& [purified, expected] : {std::pair(0, 0), {1, 2}}) {
    const Answer found = answer_by_plan(
        {.strong = {.mirror = true}, .extrapolation = 0.5, .least_aim = 1}, true,
        [&, label = purified](const Move& move) { return sure_of(move.mirror ? 2 : label); },
        [&] { return sure_of(0); });
    EXPECT_EQ(found.log_probabilities, sure_of(expected).log_probabilities);
  }
}

/// Its first logit is the square of the first value.
class SquareOfAPixel : public Classifier {
 public:
  SquareOfAPixel() : Classifier(kMovedShape, 3) {}
  [[nodiscard]] bool has_gradients() const override { return true; }

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      answers.push_back(
          Answer::from_logits(std::vector{image.pixels[0] * image.pixels[0], 0.0F, 0.0F}));
    }
    return answers;
  }

  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    std::vector<Gradient> gradients;
    for (const Answer& each : answer(images)) {
      const std::size_t i = gradients.size();
      Image by_pixel(kMovedShape);
      by_pixel.pixels[0] = 2 * images[i].pixels[0] * static_cast<float>(slope(i, each)[0]);
      gradients.push_back({.answer = each, .by_pixel = by_pixel});
    }
    return gradients;
  }
};

TEST(Moves, GradientsGoThroughTheExtrapolation) {
  const auto model = std::make_shared<SquareOfAPixel>();
  const auto defended = behind_first_line(model, {.kit = halving_kit({.extrapolation = 0.5})});
  const Image query(kMovedShape, 0.9F);
  const Gradient found = defended->gradients({&query, 1}, [](std::size_t, const Answer&) {
    return std::vector<double>{1, -1, 0};
  })[0];
  EXPECT_THAT(
      found.answer.log_probabilities,
      testing::Pointwise(testing::FloatNear(1e-4F), defended->classify(query).log_probabilities));
  // The slope of x^2 is 1.4 at the purified 0.7, and 1.8 at the query.
  EXPECT_NEAR(found.by_pixel.pixels[0], 1.4 + 0.5 * (1.4 - 1.8), 0.01);
}

TEST(Moves, GradientsAgainstNoiseComeFromBothThePurifiedAndTheMovedQuery) {
  const auto defended =
      behind_first_line(std::make_shared<SquareOfAPixel>(),
                        {.kit = halving_kit({.strong = {.mirror = true}, .least_aim = 1})});
  Image query(kMovedShape, 0.9F);
  const int opposite = kMovedShape.width - 1;
  query.pixels[opposite] = 0.7F;
  const Gradient found = defended->gradients({&query, 1}, [](std::size_t, const Answer&) {
    return std::vector<double>{1, -1, 0};
  })[0];
  // The two corners are purified to 0.7 and 0.6.
  EXPECT_NEAR(found.answer.margin(0), (2 * 0.49 + 0.36) / 3, 0.01);
  EXPECT_NEAR(found.by_pixel.pixels[0], 2 * 1.4 / 3, 0.01);
  EXPECT_NEAR(found.by_pixel.pixels[opposite], 1.2 / 3, 0.01);
}

TEST(Moves, ACalibrationUndoesAShiftOfTheScoresAndLeavesRightOnesAlone) {
  Rng rng(0);
  std::vector<Answer> right;
  std::vector<Answer> shifted;
  std::vector<int> labels;
  for (int i = 0; i < 120; ++i) {
    std::vector<float> logits(3);
    logits[labels.emplace_back(i % 3)] = static_cast<float>(rng.uniform(1, 3));
    right.push_back(Answer::from_logits(logits));
    logits[0] += 2;
    shifted.push_back(Answer::from_logits(logits));
  }
  EXPECT_THAT(fit_calibration(right, labels).biases, testing::IsEmpty());
  const Calibration found = fit_calibration(shifted, labels);
  int mended = 0;
  for (std::size_t i = 0; i < labels.size(); ++i) {
    mended += calibrated(shifted[i], found).label() == labels[i] ? 1 : 0;
  }
  EXPECT_GE(mended, 114);
}

TEST(Moves, ThePhotoKitRemovesNoiseAtAnySizeAndFromGrayImages) {
  const DefenderKit kit = load_kit(R2B2_PRETRAINED "/photos-defender.kit");
  Rng rng(0);
  for (const Shape shape : {Shape{3, 96, 131}, {1, 150, 97}}) {
    const Image clean =
        resized(random_image({shape.channels, 4, 4}, rng), shape.height, shape.width);
    Image noisy = clean;
    std::ranges::for_each(noisy.pixels, [&](float& value) { value += rng.sign() * 8 / 255; });
    EXPECT_LT(rms_distance(difference(noisy, kit.purifier(noisy)), clean), 4.0 / 255);
  }
  EXPECT_THAT(input_error([&] { kit.purifier(Image({3, 32, 32})); }), HasSubstr("at least 96"));
}

}  // namespace
}  // namespace r2b2
