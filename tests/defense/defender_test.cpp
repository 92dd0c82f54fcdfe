#include "r2b2/defender.hpp"

#include <future>
#include <map>
#include <thread>

#include "attack/attacks.hpp"
#include "attack/counting_oracle.hpp"
#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "defense/defenses.hpp"
#include "models/perturbations.hpp"
#include "r2b2/torchscript.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

constexpr Shape kSmall{3, 16, 16};

Image near(const Image& image, Rng& rng) {
  return clip_around(random_image(image.shape, rng), image, 0.05);
}

/// Sends near-duplicates until the track is suspicious, and returns the last answer.
Answer besiege(Defender& defender, const Image& image, Rng& rng) {
  Answer answer;
  for (int i = 0; i < 8; ++i) {
    answer = defender.classify(near(image, rng));
  }
  return answer;
}

class FashionDefender : public testing::Test {
 protected:
  Dataset data = load_dataset("fashion-mnist");
  std::shared_ptr<Classifier> model = load_classifier(shipped("fashion-mnist-classifier"));
  DefenderOptions options{.kit = load_defender_kit(shipped("fashion-mnist-defender")), .seed = 0};
};

TEST_F(FashionDefender, WithoutHoldEveryAnswerIsTheModelsOwnOnAnImageWithinThreeEpsilon) {
  options.hold = false;
  options.probes = 8;
  std::multimap<std::vector<float>, Image> shown;
  const auto spy = make_classifier(data.shape, 10, [&](const Image& image) {
    std::vector<float> scores = model->classify(image).log_probabilities;
    shown.emplace(Answer::from_logits(scores).log_probabilities, image);
    return scores;
  });
  Defender defender(spy, options);
  const auto checked = make_classifier(data.shape, 10, [&](const Image& query) {
    std::vector<float> scores = defender.classify(query).log_probabilities;
    const auto [first, last] = shown.equal_range(scores);
    EXPECT_TRUE(std::any_of(first, last, [&](const auto& entry) {
      return linf_distance(entry.second, query) <= 0.3 + 0.5 / 255;
    }));
    return scores;
  });
  for (const char* attack : {"square", "blinding", "poisoning", "rays"}) {
    for (int id = 0; id < 5; ++id) {
      CountingOracle(*checked,
                     {data.image(id), data.labels[id], {}, {.epsilon = 0.1, .queries = 100}})
          .run(make_attack({attack}, {}), Rng(id));
    }
  }
  EXPECT_GT(defender.stats().probes, 0U);
}

TEST_F(FashionDefender, StopsMostOfWhatSquareDoesToTheBareModel) {
  int bare = 0;
  int defended = 0;
  for (int id = 0; id < 12; ++id) {
    Defender defender(model, options);
    for (const auto& [target, count] :
         {std::pair<Classifier*, int*>(model.get(), &bare), {&defender, &defended}}) {
      CountingOracle oracle(
          *target, {data.image(id), data.labels[id], {}, {.epsilon = 0.1, .queries = 300}});
      oracle.run(make_attack({"square"}, {}), Rng(id));
      *count += oracle.adversarial() ? 1 : 0;
    }
  }
  EXPECT_GE(bare, 9);
  EXPECT_LE(defended, 2);
}

TEST_F(FashionDefender, CostsAStreamOfCleanImagesUnderAPoint) {
  Defender defender(model, options);
  int lost = 0;
  for (int id = 0; id < 2000; ++id) {
    lost += static_cast<int>(model->classify(data.image(id)).label() == data.labels[id]) -
            static_cast<int>(defender.classify(data.image(id)).label() == data.labels[id]);
  }
  EXPECT_LE(lost, 20);
}

TEST_F(FashionDefender, DimFramesOfDifferentThingsAreAnsweredAsWithoutMemory) {
  options.kit = load_kit(std::filesystem::path(R2B2_PRETRAINED) / "fashion-mnist-defender.kit");
  for (const double brightness : {0.2, 0.05}) {
    Defender defender(model, options);
    const auto without_memory = behind_first_line(model, options);
    int changed = 0;
    for (int id = 0; id < 300; ++id) {
      const Image frame = add_scaled(Image(data.shape), brightness, data.image(id));
      changed +=
          defender.classify(frame).label() != without_memory->classify(frame).label() ? 1 : 0;
    }
    EXPECT_LE(changed, 1);
    EXPECT_GE(defender.stats().tracks, 295U);
  }
}

TEST_F(FashionDefender, TheCornersOfOneBallAndItsCenterShareATrack) {
  options.kit = load_kit(std::filesystem::path(R2B2_PRETRAINED) / "fashion-mnist-defender.kit");
  Rng rng(0);
  for (int id = 0; id < 50; ++id) {
    Defender defender(model, options);
    for (int i = 0; i < 6; ++i) {
      const Image signs = sign_blocks(data.shape, 1, 1, true, rng);
      defender.classify(clamp_to_unit(add_scaled(data.image(id), 0.1, signs)));
    }
    defender.classify(data.image(id));
    EXPECT_EQ(defender.stats().tracks, 1U) << id;
  }
}

TEST(Defender, WorksUntrainedAtAnySizeAndRepeatsItsAnswers) {
  for (const Shape shape : {Shape{1, 1, 2}, Shape{4, 7, 13}, Shape{3, 130, 90}}) {
    Rng rng(0);
    Defender defender(linear_model(shape, 3));
    const Image image = random_image(shape, rng);
    const Image query = near(image, rng);
    const std::vector<float> first = defender.classify(query).log_probabilities;
    besiege(defender, image, rng);
    EXPECT_EQ(defender.stats().tracks, 1U);
    EXPECT_EQ(defender.classify(query).log_probabilities, first);
  }
}

TEST(Defender, BlankImagesOfDifferentShadesAreDifferentTracks) {
  const auto model = linear_model(kSmall, 3);
  Defender defender(model, {.kit = {.match_radius = 1.0}});
  for (int repeat = 0; repeat < 2; ++repeat) {
    for (int shade = 0; shade < 20; ++shade) {
      const Image blank(kSmall, static_cast<float>(2 * shade) / 255);
      EXPECT_EQ(defender.classify(blank).log_probabilities,
                model->classify(blank).log_probabilities);
    }
  }
  EXPECT_GE(defender.stats().tracks, 20U);
}

TEST(Defender, FlagsAnAttackOnceButNotRepeatsOfOneImage) {
  Rng rng(0);
  int alerts = 0;
  Defender defender(linear_model(kSmall, 3),
                    {.on_suspicious = [&](std::uint64_t /*track*/) { ++alerts; }});
  const Image innocent = random_image(kSmall, rng);
  for (int i = 0; i < 20; ++i) {
    EXPECT_FALSE(defender.classify(innocent).suspicious);
  }
  EXPECT_TRUE(besiege(defender, random_image(kSmall, rng), rng).suspicious);
  EXPECT_EQ(alerts, 1);
  EXPECT_EQ(defender.stats().tracks, 2U);
}

TEST(Defender, StaysUnderItsCapAndKeepsTheTrackUnderAttack) {
  Rng rng(0);
  Defender defender(linear_model(kSmall, 3), {.memory = 0.1, .seed = 0});
  const Image target = random_image(kSmall, rng);
  besiege(defender, target, rng);
  for (int i = 0; i < 500; ++i) {
    const Image decoy = random_image(kSmall, rng);
    defender.classify(std::vector{decoy, near(decoy, rng)});
    ASSERT_LE(static_cast<double>(defender.stats().bytes), 0.1 * (1U << 20U));
  }
  EXPECT_GT(defender.stats().evictions, 400U);
  EXPECT_TRUE(defender.classify(near(target, rng)).suspicious);
}

TEST(Defender, OneBusyTrackDoesNotStallAnother) {
  std::promise<void> entered;
  std::promise<void> release;
  Defender defender(make_classifier(kSmall, 2, [&](const Image& image) {
    if (image.pixels[0] == 1) {
      entered.set_value();
      release.get_future().wait();
    }
    return std::vector{0.0F, 1.0F};
  }));
  const std::jthread slow([&] { defender.classify(Image(kSmall, 1)); });
  entered.get_future().wait();
  Rng rng(0);
  EXPECT_EQ(defender.classify(random_image(kSmall, rng)).label(), 1);
  release.set_value();
}

TEST(Defender, QueriesSentAtOnceShareTheirTracks) {
  Rng rng(0);
  Defender defender(linear_model(kSmall, 3), {.seed = 0});
  std::vector<Image> images(20);
  std::generate(images.begin(), images.end(), [&] { return random_image(kSmall, rng); });
  {
    std::vector<std::jthread> threads;
    threads.reserve(4);
    for (int i = 0; i < 4; ++i) {
      threads.emplace_back([&, own = rng.split(i)]() mutable {
        for (const Image& image : images) {
          besiege(defender, image, own);
        }
      });
    }
  }
  EXPECT_EQ(defender.stats().tracks, 20U);
  EXPECT_EQ(defender.stats().attacks_seen, 20U);
}

TEST(DefenderState, SurvivesARestartAndRefusesDamageOrAnotherModel) {
  const TemporaryFolder folder;
  Rng rng(0);
  const Image image = random_image(kSmall, rng);
  Defender before(linear_model(kSmall, 3));
  const Answer held = besiege(before, image, rng);
  before.save(folder / "state", "model");

  Defender after(linear_model(kSmall, 3));
  EXPECT_THAT(input_error([&] { after.load(folder / "state", "other"); }),
              HasSubstr("another model"));
  after.load(folder / "state", "model");
  const Answer again = after.classify(near(image, rng));
  EXPECT_TRUE(again.suspicious);
  EXPECT_NEAR(again.margin(held.label()), held.margin(held.label()), 0.02);

  const std::string whole = read_file(folder / "state");
  for (std::size_t at = 0; at < whole.size(); at += 37) {
    std::string damaged = whole;
    damaged[at] = static_cast<char>(~damaged[at]);
    write_file(folder / "bad", at % 2 == 0 ? damaged : whole.substr(0, at));
    EXPECT_THROW(after.load(folder / "bad", "model"), InputError);
  }
}

TEST_F(FashionDefender, ARestartAfterEveryQueryChangesNoAnswer) {
  const TemporaryFolder folder;
  options.hold = false;  // Leaves more conflicts to the GP.
  options.probes = 8;
  for (const auto on_conflict :
       {DefenderOptions::OnConflict::kAnswer, DefenderOptions::OnConflict::kReject}) {
    options.on_conflict = on_conflict;
    Defender steady(model, options);
    steady.save(folder / "state", "model");
    const auto compare = [&](const Image& query) {
      Defender restarted(model, options);
      restarted.load(folder / "state", "model");
      const Answer answer = restarted.classify(query);
      restarted.save(folder / "state", "model");
      const Answer expected = steady.classify(query);
      EXPECT_EQ(answer.log_probabilities, expected.log_probabilities);
      EXPECT_EQ(answer.suspicious, expected.suspicious);
      return expected.rejected();
    };
    Rng rng(0);
    int rejected = 0;
    for (int id = 0; id < 30; ++id) {
      const Image image = data.image(id);
      if (model->classify(image).margin(data.labels[id]) > 1) {
        continue;
      }
      for (int i = 0; i < 25; ++i) {
        const Image query = clip_around(random_image(image.shape, rng), image, 0.1);
        if (compare(query)) {
          ++rejected;
          compare(query);  // This one is answered from the track's memory.
        }
      }
    }
    EXPECT_GT(steady.stats().probes + rejected, 20U);
  }
}

// A server saves only if the count has changed since its last save.
TEST(DefenderState, AQueryIsNotCountedBeforeASaveWouldHoldIt) {
  std::optional<Defender> defender;
  std::optional<DefenderStats> midway;
  const auto purifier = [&](const Image& query) {
    midway = defender->stats();
    return Image(query.shape);
  };
  defender.emplace(linear_model(kSmall, 3), DefenderOptions{.kit = {.purifier = purifier}});
  defender->classify(Image(kSmall, 1));
  EXPECT_EQ(midway.value().queries, midway.value().tracks);
  EXPECT_EQ(defender->stats().queries, 1U);
}

}  // namespace
}  // namespace r2b2
