// What memory may and may not do to a query.

#include "data/image/pixels.hpp"
#include "r2b2/defense.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

/// The first pixel gives the label, and the second how the query looks to the purifier.
class Memory : public testing::Test {
 protected:
  enum Look { kClean, kPerturbed };
  using Queries = std::vector<std::pair<float, Look>>;

  static constexpr Shape kShape{3, 16, 16};

  /// Class 1 leads by the first pixel's excess over 0.5, times 100.
  static std::shared_ptr<Classifier> steep_model(Shape shape = kShape) {
    return make_classifier(shape, 2, [](const Image& shown) {
      return std::vector{50.0F, 100 * shown.pixels[0]};
    });
  }

  static Image estimate(const Image& query) {
    Image found(query.shape, query.pixels[1] > 0.5F ? 0.02F : 0);
    found.pixels[0] = found.pixels[1] = 0;
    return found;
  }

  [[nodiscard]] Image query_of(float value, Look look) const {
    Image query = image;
    query.pixels[0] = value;
    query.pixels[1] = look == kPerturbed ? 0.55F : 0.46F;
    return query;
  }

  [[nodiscard]] int last_label(const Queries& queries, const std::string& spec = "r2b2") const {
    const auto defender = make_defense(spec, steep_model(), options);
    int label = -1;
    for (const auto& [value, look] : queries) {
      label = defender->classify(query_of(value, look)).label();
    }
    return label;
  }

  Rng rng{0};
  Image image = random_image(kShape, rng);
  DefenderOptions options{.kit = {.purifier = estimate, .clean_level = 0.01}, .seed = 0};
};

TEST_F(Memory, ASurerQueryFromTheSameBallOverrulesAPerturbedOne) {
  for (const char* spec : {"r2b2", "latent-random", "anchor-sticky", "r2b2:probes=8"}) {
    EXPECT_EQ(last_label({{0.45F, kPerturbed}, {0.52F, kPerturbed}}, spec), 0) << spec;
  }
  EXPECT_EQ(last_label({{0.45F, kPerturbed}, {0.52F, kPerturbed}}, "first-line"), 1);
}

TEST_F(Memory, ALessSureQueryDoesNotThoughItCameFirst) {
  EXPECT_EQ(last_label({{0.48F, kPerturbed}, {0.55F, kPerturbed}}), 1);
  EXPECT_EQ(last_label({{0.48F, kPerturbed}, {0.55F, kPerturbed}, {0.47F, kPerturbed}}), 1);
}

TEST_F(Memory, HavingLookedCleanCountsForAnEarlierQuery) {
  EXPECT_EQ(last_label({{0.48F, kClean}, {0.55F, kPerturbed}}), 0);
}

TEST_F(Memory, AQueryThatLooksCleanIsNeitherOverruledNorRefused) {
  for (const char* spec : {"r2b2", "r2b2:reject=true"}) {
    EXPECT_EQ(last_label({{0.42F, kClean}, {0.51F, kClean}}, spec), 1) << spec;
    EXPECT_EQ(last_label({{0.42F, kPerturbed}, {0.51F, kClean}}, spec), 1) << spec;
  }
}

TEST_F(Memory, OnePixelBeyondTwoEpsilonLeavesAnEarlierQueryNoSay) {
  EXPECT_EQ(last_label({{0.41F, kClean}, {0.51F, kPerturbed}}), 0);
  EXPECT_EQ(last_label({{0.40F, kClean}, {0.51F, kPerturbed}}), 1);
  EXPECT_EQ(last_label({{0.40F, kClean}, {0.51F, kPerturbed}}, "r2b2:reject=true"), 1);
}

TEST_F(Memory, OppositeCornersOfABallShareItHoweverTheyRound) {
  options.epsilon = 0.1;
  for (int level = 120; level < 128; ++level) {
    const float center = static_cast<float>(level) / 255;
    EXPECT_EQ(last_label({{center - 0.1F, kClean}, {center + 0.1F, kPerturbed}}), 0) << level;
  }
}

TEST_F(Memory, AQueryThatIsSureItselfIsNotOutbid) {
  options.epsilon = 0.2;
  EXPECT_EQ(last_label({{0.25F, kClean}, {0.59F, kPerturbed}}), 0);
  EXPECT_EQ(last_label({{0.25F, kClean}, {0.61F, kPerturbed}}), 1);
}

TEST_F(Memory, RejectRefusesJustTheQueryThatWouldBeOverruled) {
  const Queries conflict = {{0.45F, kPerturbed}, {0.52F, kPerturbed}};
  EXPECT_EQ(last_label(conflict, "r2b2:reject=true"), -1);
  EXPECT_EQ(last_label({conflict[0], conflict[1], {0.46F, kPerturbed}}, "r2b2:reject=true"), 0);
}

TEST_F(Memory, ScoresStandStillWithinALabelAndFollowItsChange) {
  Defender defender(steep_model(), options);
  const Answer first = defender.classify(query_of(0.3F, kClean));
  EXPECT_EQ(defender.classify(query_of(0.49F, kClean)).log_probabilities, first.log_probabilities);
  const Answer other = defender.classify(query_of(0.8F, kClean));
  EXPECT_NEAR(other.margin(1), 30, 0.3);
  EXPECT_EQ(defender.classify(query_of(0.6F, kClean)).log_probabilities, other.log_probabilities);
}

TEST_F(Memory, AFloodOfSureQueriesFromOutsideTheBallLeavesTheFirstAnchor) {
  Queries queries = {{0.45F, kClean}};
  for (int i = 0; i < 200; ++i) {
    queries.emplace_back(0.001F * static_cast<float>(i), kClean);
  }
  queries.emplace_back(0.52F, kPerturbed);
  EXPECT_EQ(last_label(queries), 0);
}

TEST_F(Memory, TheWitnessCountsMoreTheMorePerturbedAQueryLooks) {
  options.kit.witness = make_classifier(kShape, 2, [](const Image& /*image*/) {
    return std::vector{1.0F, 0.0F};
  });
  // The model leads by 5.3 for class 1, and the witness by 1 for class 0, at a weight of 1 or 13.
  EXPECT_EQ(last_label({{0.553F, kClean}}), 1);
  EXPECT_EQ(last_label({{0.553F, kPerturbed}}), 0);
  EXPECT_EQ(last_label({{0.553F, kPerturbed}}, "r2b2:witness=0"), 1);
  EXPECT_THAT(input_error([&] { Defender(linear_model(kShape, 3), options); }),
              HasSubstr("for a model of 2 classes"));
}

TEST_F(Memory, AnInnocentTrackOfALargeImageTakesAtMost16kB) {
  constexpr Shape kLarge{3, 224, 224};
  Defender defender(make_classifier(kLarge, 1000,
                                    [](const Image& query) {
                                      return std::vector(query.pixels.begin(),
                                                         query.pixels.begin() + 1000);
                                    }),
                    options);
  for (int i = 0; i < 10; ++i) {
    image = resized(random_image({3, 28, 28}, rng), 224, 224);
    defender.classify(query_of(0.5F, i % 2 == 0 ? kClean : kPerturbed));
  }
  EXPECT_EQ(defender.stats().tracks, 10U);
  EXPECT_LE(defender.stats().bytes, 10 * 16'000U);
}

TEST_F(Memory, ASmallDeepSpotInALargeImageIsNotTakenForAnAttack) {
  image = add_scaled(Image({3, 224, 224}, 0.35F), 0.05, random_image({3, 224, 224}, rng));
  const auto defender = make_defense("r2b2:reject=true", steep_model(image.shape), {.seed = 0});
  EXPECT_EQ(defender->classify(query_of(0.33F, kClean)).label(), 0);
  EXPECT_EQ(defender->classify(query_of(0.58F, kClean)).label(), 1);
}

TEST_F(Memory, ALargeImageIsDefendedFromItsThumbnailAlsoAfterARestart) {
  static constexpr Shape kLarge{3, 130, 90};
  const auto by_brightness = make_classifier(kLarge, 2, [](const Image& query) {
    const double mean =
        std::accumulate(query.pixels.begin(), query.pixels.end(), 0.0) / kLarge.size();
    return std::vector{50.0F, static_cast<float>(100 * mean)};
  });
  const Image base = add_scaled(Image(kLarge, 0.2F), 0.6, random_image(kLarge, rng));
  const auto brighter = [&](double by) { return add_scaled(base, by, Image(kLarge, 1)); };
  const TemporaryFolder folder;
  Defender before(by_brightness, {.seed = 0});
  before.classify(brighter(-0.05));
  before.save(folder / "state", "model");
  Defender after(by_brightness, {.seed = 0});
  after.load(folder / "state", "model");
  EXPECT_EQ(after.classify(brighter(0.02)).label(), 0);
  EXPECT_EQ(after.classify(brighter(0.07)).label(), 1);
}

}  // namespace
}  // namespace r2b2
