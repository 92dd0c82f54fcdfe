#include <set>

#include "attack/attacks.hpp"
#include "attack/counting_oracle.hpp"
#include "data/image/image_file.hpp"
#include "data/image/pixels.hpp"
#include "defender/engine.hpp"
#include "models/perturbations.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

constexpr Shape kWatched{3, 32, 32};

/// Smooth shades with some texture, at 8 bits, as a photograph has them.
Image shaded_scene(Rng rng) {
  const Image shades = add_scaled(Image(kWatched, 0.5F), 0.25, smooth_field(kWatched, 6, rng));
  return rounded_to_bytes(clamp_to_unit(add_scaled(shades, 0.15, smooth_field(kWatched, 16, rng))));
}

/// Its boundary passes just beside the picture, whose label is 0.
std::shared_ptr<Classifier> undecided_about(const Image& picture, float margin) {
  const auto linear = linear_model(kWatched, 2);
  const auto bias = static_cast<float>(linear->classify(picture).margin(0)) - margin;
  return make_classifier(kWatched, 2, [linear, bias](const Image& image) {
    return std::vector{static_cast<float>(linear->classify(image).margin(0)) - bias, 0.0F};
  });
}

/// A defender with a clock that the test sets, and a list of its alerts.
class Watched : public testing::Test {
 protected:
  std::unique_ptr<ServedDefender> start(bool lock) {
    auto engine = std::make_unique<DefenderEngine>(
        model, DefenderOptions{.epsilon = 0.05, .seed = 0, .lock = lock, .cooldown = 10},
        Policy::kLearnedMoves);
    engine->set_clock([this] { return time; });
    auto defender = std::make_unique<ServedDefender>(std::move(engine));
    defender->on_alert([this](const DefenderAlert& alert) { alerts.push_back(alert); });
    return defender;
  }

  /// A corner of the ball that the bare model gives this label.
  Image corner_with(int label) {
    for (;;) {
      Image corner =
          clamp_to_unit(add_scaled(picture, 0.05, sign_blocks(kWatched, 2, 2, true, rng)));
      if (model->classify(corner).label() == label) {
        return corner;
      }
    }
  }

  Image frame() {
    const Image exposed = add_scaled(Image(kWatched), rng.uniform(0.9, 1.1), picture);
    return rounded_to_bytes(
        clamp_to_unit(add_scaled(exposed, 0.01, gaussian_noise(kWatched, rng))));
  }

  Rng rng{1};
  Image picture = shaded_scene(Rng(0));
  std::shared_ptr<Classifier> model = undecided_about(picture, 0.01F);
  double time = 1000;
  std::vector<DefenderAlert> alerts;
};

using Lock = Watched;
using Alerts = Watched;

TEST_F(Lock, ATrackShowsOneLabelWhateverIsSentAcrossRestartsWaitsAndLifts) {
  const TemporaryFolder folder;
  for (int run = 0; run < 6; ++run) {
    std::unique_ptr<ServedDefender> defender = start(true);
    std::set<int> shown;
    std::vector<Image> sent;
    for (int i = 0; i < 120; ++i) {
      const std::array choices = {picture, frame(), corner_with(rng.below(2))};
      sent.push_back(i % 5 == 4 ? sent[rng.below(i)] : choices.at(rng.below(3)));
      shown.insert(defender->classify(sent.back()).label());
      time += rng.below(4) == 0 ? 1e15 : 1;
      if (rng.below(10) == 0) {
        defender->save(folder / "state", "model");
        defender = start(true);
        defender->load(folder / "state", "model");
      }
      if (rng.below(10) == 0) {
        ASSERT_TRUE(defender->lift_lock(1, /*forget=*/false));
      }
    }
    ASSERT_EQ(defender->stats().tracks, 1U);
    EXPECT_EQ(shown, std::set({-1, model->classify(sent.front()).label()}));
  }
}

TEST_F(Lock, RefusesEveryoneForACoolDownThatDoublesAlsoAfterARestart) {
  const TemporaryFolder folder;
  std::unique_ptr<ServedDefender> defender = start(true);
  for (const double seconds : {10, 20, 40}) {
    EXPECT_EQ(defender->classify(picture).label(), 0);
    EXPECT_TRUE(defender->classify(corner_with(1)).rejected());
    defender->save(folder / "state", "model");
    defender = start(true);
    defender->load(folder / "state", "model");
    EXPECT_EQ(defender->locks().at(0).seconds_left, seconds);
    time += seconds - 0.5;
    EXPECT_TRUE(defender->classify(picture).rejected());
    EXPECT_FALSE(defender->classify(shaded_scene(Rng(7))).rejected());
    time += 0.5;
    EXPECT_TRUE(defender->locks().empty());
  }
}

TEST_F(Lock, ALiftKeepsTheLabelUnlessItForgets) {
  const auto defender = start(true);
  EXPECT_EQ(defender->classify(corner_with(1)).label(), 1);
  for (int i = 0; defender->locks().empty(); ++i) {
    ASSERT_LT(i, 3);
    EXPECT_TRUE(defender->classify(corner_with(0)).rejected());
  }
  EXPECT_FALSE(defender->lift_lock(2, false));
  EXPECT_TRUE(defender->lift_lock(1, false));
  EXPECT_EQ(defender->classify(corner_with(1)).label(), 1);
  EXPECT_TRUE(defender->lift_lock(1, /*forget=*/true));
  EXPECT_EQ(defender->classify(picture).label(), 0);
}

TEST_F(Lock, AnOrdinaryCopyWhoseLabelFlipsIsRefusedAloneUntilThereAreTooMany) {
  const auto defender = start(true);
  defender->classify(picture);
  for (int flips = 0; flips < TrackLock::kMostExcused;) {
    const Image copy =
        rng.below(4) == 0 ? decode_image(encode_jpeg(frame(), 80 + rng.below(20)), "") : frame();
    const bool flipped = model->classify(copy).label() == 1;
    ASSERT_EQ(defender->classify(copy).label(), flipped ? -1 : 0);
    flips += flipped ? 1 : 0;
  }
  EXPECT_TRUE(alerts.empty());
  EXPECT_EQ(defender->watch_stats().lock_refusals, 32U);
  for (int i = 0; i < 100; ++i) {
    defender->classify(frame());
  }
  EXPECT_EQ(defender->watch_stats().locks, 1U);
}

TEST_F(Lock, ALabelThatWasShownWithoutLocksIsNotRepeatedWithThem) {
  const TemporaryFolder folder;
  const auto before = start(false);
  before->classify(picture);
  Image other = corner_with(1);
  while (before->classify(other).label() != 1) {
    other = corner_with(1);
  }
  ASSERT_EQ(before->stats().tracks, 1U);
  before->save(folder / "state", "model");
  const auto after = start(true);
  after->load(folder / "state", "model");
  EXPECT_TRUE(after->classify(other).rejected());
}

TEST_F(Alerts, ACameraRaisesNoneHoweverOftenItsLabelFlips) {
  const auto defender = start(false);
  std::set<int> labels;
  for (int i = 0; i < 300; ++i) {
    const Image copy = frame();
    labels.insert(model->classify(copy).label());
    EXPECT_FALSE(defender->classify(copy).suspicious);
  }
  EXPECT_EQ(labels.size(), 2U);
  EXPECT_EQ(defender->stats().tracks, 1U);
  EXPECT_TRUE(alerts.empty());
}

TEST_F(Alerts, ASearchIsReportedAgainAtTenTimesItsQueriesAndWhenALabelConflicts) {
  const auto defender = start(false);
  for (int i = 0; i < 100; ++i) {
    defender->classify(corner_with(0));
  }
  defender->classify(corner_with(1));
  defender->classify(corner_with(1));
  using Seen = std::tuple<Severity, AlertReason, std::uint64_t>;
  std::vector<Seen> seen;
  seen.reserve(alerts.size());
  for (const DefenderAlert& alert : alerts) {
    seen.emplace_back(alert.severity, alert.reason, alert.queries);
  }
  EXPECT_EQ(seen, (std::vector<Seen>{{Severity::kMedium, AlertReason::kSearch, 6},
                                     {Severity::kMedium, AlertReason::kLongSearch, 60},
                                     {Severity::kHigh, AlertReason::kLabelConflict, 101}}));
  EXPECT_EQ(defender->stats().attacks_seen, 1U);
}

TEST_F(Alerts, EachCommonQueryAttackRaisesOneWithinFiftyQueries) {
  // Its label flips only outside the ball, so that no attack ends early.
  model = make_classifier(kWatched, 2, [this](const Image& image) {
    return std::vector{0.07F, static_cast<float>(linf_distance(image, picture))};
  });
  for (const char* attack : {"square", "parsimonious", "signhunter", "simba", "nes", "random",
                             "rays", "adba", "poisoning", "blinding"}) {
    const auto defender = start(false);
    CountingOracle(*defender, {picture, 0, {}, {.epsilon = 0.05, .queries = 50}})
        .run(make_attack({attack}, {}), Rng(0));
    EXPECT_GT(defender->stats().attacks_seen, 0U) << attack;
  }
}

TEST_F(Alerts, AFirstQueryThatLooksPerturbedIsCountedAndReportedAsLow) {
  const auto purifier = [this](const Image& query) { return difference(query, picture); };
  ServedDefender defender(std::make_unique<DefenderEngine>(
      model, DefenderOptions{.kit = {.purifier = purifier}}, Policy::kLearnedMoves));
  defender.on_alert([this](const DefenderAlert& alert) { alerts.push_back(alert); });
  const Image query = corner_with(1);
  EXPECT_FALSE(defender.classify(query).suspicious);
  defender.classify(query);
  ASSERT_EQ(alerts.size(), 1U);
  EXPECT_EQ(alerts[0].severity, Severity::kLow);
  EXPECT_EQ(alerts[0].reason, AlertReason::kPerturbedQuery);
  EXPECT_EQ(defender.watch_stats().perturbed_queries, 1U);
  EXPECT_EQ(defender.stats().attacks_seen, 0U);
}

}  // namespace
}  // namespace r2b2
