// The checks that probe the model, on models that are made to have each fault, and on sound ones.

#include <cmath>

#include "data/support/text.hpp"
#include "evaluate/gate.hpp"
#include "r2b2/evaluate.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

class ModelChecks : public testing::Test {
 protected:
  using Logits = std::vector<float>;

  /// The sound model, with each of its log-probabilities passed through `change`.
  [[nodiscard]] std::shared_ptr<Classifier> changed(
      const std::function<float(float score, bool is_top)>& change) const {
    return make_classifier(data.shape, 3, [inner = sound, change](const Image& image) {
      Answer answer = inner->classify(image);
      const int top = answer.label();
      for (int i = 0; i < 3; ++i) {
        answer.log_probabilities[i] = change(answer.log_probabilities[i], i == top);
      }
      return answer.log_probabilities;
    });
  }

  [[nodiscard]] std::shared_ptr<Classifier> always(int label) const {
    // Its scores move, so that only its labels give it away.
    return make_classifier(data.shape, 3, [label](const Image& image) {
      Logits logits(3, image.pixels[0]);
      logits[label] = 5;
      return logits;
    });
  }

  /// The ids of the first images with this label.
  [[nodiscard]] std::vector<int> ids_of(int label, std::size_t count) const {
    std::vector<int> ids;
    for (int id = 0; id < data.size() && ids.size() < count; ++id) {
      if (data.labels[id] == label) {
        ids.push_back(id);
      }
    }
    return ids;
  }

  /// The names of the checks that void the verdict.
  [[nodiscard]] std::string voided(const std::shared_ptr<Classifier>& model) const {
    const EvaluationSummary summary = evaluate(model, data, options);
    EXPECT_EQ(gate_at_level(summary, 0).why_missed().has_value(),
              !summary.verdicts[0].voided_by.empty());
    return join(summary.verdicts[0].voided_by, " ");
  }

  std::shared_ptr<Classifier> sound = linear_model({3, 8, 8}, 3);
  Dataset data = labelled_by(*sound, 90);
  EvaluationOptions options{.attacks = {"square"},
                            .threat = {.epsilon = 0.005, .queries = 10},
                            .images = {.count = 20},
                            .run = {.jobs = 1}};
};

/// The names of the checks, but for the one that each of these small runs raises.
std::vector<std::string> faults_in(const EvaluationSummary& summary) {
  std::vector<std::string> names = names_of(summary.checks);
  std::erase(names, "weaker-than-standard");
  return names;
}

TEST_F(ModelChecks, ASoundModelRaisesNoneHoweverSmallTheSampleOrTheRadius) {
  for (const int count : {1, 2, 3, 5, 20}) {
    for (const double epsilon : {0.0, 1e-9, 0.02}) {
      options.images.count = count;
      options.threat.epsilon = epsilon;
      EXPECT_THAT(faults_in(evaluate(sound, data, options)), testing::IsEmpty()) << count;
    }
  }
}

TEST_F(ModelChecks, ADefenseThatHoldsLessThanNoneIsNamed) {
  const auto backfires = [&](const std::string& defense) {
    options.defenses = {"none", defense};
    return std::ranges::count(evaluate(sound, data, options).checks, "defense-backfires",
                              &EvaluationSummary::Check::name);
  };
  options.images.count = 60;
  options.threat.epsilon = 1e-6;
  EXPECT_EQ(backfires("jpeg:quality=1"), 1);
  EXPECT_EQ(backfires("aaa"), 0);
}

TEST_F(ModelChecks, ScoresAreFlatWhenSaturatedOneHotOrCoarseButNotWhenMerelyRounded) {
  const auto cold = changed([](float score, bool top) { return top ? score : -INFINITY; });
  const auto smoothed = changed([](float /*score*/, bool top) { return top ? 0.9F : 0.05F; });
  const auto rounded = [&](float step) {
    return changed(
        [step](float score, bool top) { return top ? 0 : step * std::floor(score / step); });
  };
  EXPECT_EQ(voided(cold), "flat-scores");
  EXPECT_EQ(voided(smoothed), "flat-scores");
  EXPECT_EQ(voided(rounded(2)), "flat-scores");
  EXPECT_EQ(voided(rounded(0.001F)), "");
  options.opaque_model = true;
  EXPECT_EQ(voided(cold), "flat-scores");
  EXPECT_EQ(voided(smoothed), "flat-scores");
  EXPECT_EQ(voided(sound), "");
  options.attacks = {"rays"};
  options.threat.access = Access::kLabel;
  EXPECT_EQ(voided(cold), "");
}

TEST_F(ModelChecks, ARandomModelVoidsTheVerdictUnlessAnAttackAverages) {
  Rng rng(1);
  const auto noisy = changed([&](float score, bool /*top*/) { return score + 0.02F * rng.sign(); });
  EXPECT_EQ(voided(noisy), "random-model");
  options.attacks = {"square", "square-averaged"};
  EXPECT_EQ(voided(noisy), "");
  EXPECT_THAT(faults_in(evaluate(noisy, data, options)), testing::ElementsAre("random-model"));
  options.defenses = {"noise:sigma=0.001"};
  EXPECT_THAT(faults_in(evaluate(sound, data, options)), testing::IsEmpty());
}

TEST_F(ModelChecks, OneConstantAnswerIsToldFromASoundModelOnAnySample) {
  for (const ImageSelection& images : {ImageSelection{.count = 60},
                                       {.count = 5, .correct_only = true},
                                       {.ids = ids_of(1, 15)},
                                       {.ids = ids_of(1, 1)}}) {
    options.images = images;
    EXPECT_THAT(voided(always(1)), HasSubstr("majority-class"));
    EXPECT_EQ(voided(sound), "");
  }
}

TEST_F(ModelChecks, OnDataOfOneClassOnlyAConstantModelIsVoided) {
  std::vector<Image> images;
  for (const int id : ids_of(1, 4)) {
    images.push_back(data.image(id));
  }
  data = make_dataset(images, {1, 1, 1, 1});
  options.threat.epsilon = 0;
  EXPECT_EQ(voided(always(1)), "majority-class");
  EXPECT_EQ(voided(sound), "");
}

TEST_F(ModelChecks, ADefenseThatRepeatsOneAnswerIsNotRobust) {
  // One scene, whose frames differ in a faint spot. Few have it.
  std::vector<Image> frames;
  std::vector<int> labels;
  for (int i = 0; i < 40; ++i) {
    labels.push_back(i % 10 == 9 ? 1 : 0);
    frames.emplace_back(data.image(0)).pixels[0] = labels.back() == 1 ? 0.51F : 0.49F;
  }
  data = make_dataset(frames, labels);
  const auto spotter = make_classifier(data.shape, 2, [](const Image& image) {
    return Logits{0.5F, image.pixels[0]};
  });
  options.defenses = {"sticky", "none"};
  const EvaluationSummary summary = evaluate(spotter, data, options);
  EXPECT_THAT(summary.verdicts[0].voided_by, testing::ElementsAre("majority-class"));
  EXPECT_THAT(summary.verdicts[1].voided_by, testing::IsEmpty());
}

TEST_F(ModelChecks, AnOpaqueModelIsSentOnlyTheCleanImagesAndTheAttacksQueries) {
  int calls = 0;
  const auto counted_model = changed([&](float score, bool top) {
    calls += top ? 1 : 0;
    return score;
  });
  options.opaque_model = true;
  options.threat.epsilon = 0;
  std::ignore = evaluate(counted_model, data, options);
  EXPECT_EQ(calls, 20 * (1 + 10));
}

}  // namespace
}  // namespace r2b2
