// Audits of a linear model, whose robust images have a closed form.

#include <atomic>
#include <cmath>
#include <thread>

#include "data/support/files.hpp"
#include "evaluate/summary.hpp"
#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

constexpr Shape kAuditedShape{1, 3, 3};
constexpr double kAuditedEpsilon = 0.05;

/// Class 1 where the mean pixel is above a half. An image is robust if that is over epsilon away.
class BrightnessModel : public Classifier {
 public:
  explicit BrightnessModel(double scale = 20) : Classifier(kAuditedShape, 2), scale_(scale) {}

  [[nodiscard]] bool has_gradients() const override { return true; }
  static double lead_in(const Image& image) {
    return std::reduce(image.pixels.begin(), image.pixels.end(), 0.0) / kAuditedShape.size() - 0.5;
  }

  std::atomic<int> passes = 0;

 private:
  Answer answer_to(const Image& image) {
    ++passes;
    return Answer::from_logits(std::array{0.0F, static_cast<float>(scale_ * lead_in(image))});
  }

  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      answers.push_back(answer_to(image));
    }
    return answers;
  }

  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override {
    std::vector<Gradient> found;
    for (const Image& image : images) {
      const Answer answer = answer_to(image);
      const std::vector<double> by = slope(found.size(), answer);
      const double by_logit = by[1] - (by[0] + by[1]) * std::exp(answer.log_probabilities[1]);
      found.push_back({answer, Image(kAuditedShape, static_cast<float>(by_logit * scale_ /
                                                                       kAuditedShape.size()))});
    }
    return found;
  }

  double scale_;
};

/// Sorted, with the 60 fragile images first and the 40 robust ones last.
Dataset gray_images() {
  std::vector<Image> images;
  std::vector<int> labels;
  for (int i = 0; i < 100; ++i) {
    const float lead =
        i < 60 ? 0.01F + 0.0002F * static_cast<float>(i) : 0.002F * static_cast<float>(i);
    labels.push_back(i % 2);
    images.emplace_back(kAuditedShape, 0.5F + (i % 2 == 1 ? lead : -lead));
  }
  return make_dataset(images, labels);
}

EvaluationOptions audit_options(std::uint64_t seed = 0) {
  return {
      .threat = {.epsilon = kAuditedEpsilon, .queries = 40, .access = Access::kTopK, .top_k = 2},
      .run = {.seed = seed, .jobs = 2}};
}

TEST(Audit, GivesTheClosedFormAtAnyScaleOfTheLogits) {
  for (const double scale : {20.0, 2e-5, 2e6}) {
    SCOPED_TRACE(scale);
    EvaluationOptions options = audit_options();
    options.threat.access = Access::kScores;
    const auto summary = audit(std::make_shared<BrightnessModel>(scale), gray_images(), options);
    EXPECT_EQ(summary.clean.at(0).accuracy, 1);
    ASSERT_EQ(summary.verdicts.size(), 2);
    for (const auto& verdict : summary.verdicts) {
      EXPECT_EQ(verdict.images, 100);
      EXPECT_EQ(verdict.robust_accuracy, 0.4);
      EXPECT_THAT(verdict.voided_by, testing::IsEmpty());
    }
  }
}

/// Stops after so many passes of the model, and returns what its folder then holds.
EvaluationRecord audit_cut_short(EvaluationOptions options, int passes) {
  const auto model = std::make_shared<BrightnessModel>();
  std::atomic<bool> has_plan = false;
  options.run.monitor.should_stop = [&] {
    has_plan = has_plan || std::filesystem::exists(options.run.out / kHeaderFile);
    return has_plan && model->passes > passes;
  };
  EXPECT_THROW(audit(model, gray_images(), options), Interrupted);
  EXPECT_TRUE(std::filesystem::exists(options.run.out / "report.html"));
  return settled(EvaluationRecord::from(read_run(options.run.out)));
}

TEST(Audit, CutShortAtAnyMomentItIsExactOnARandomSample) {
  const TemporaryFolder folder;
  double sum = 0;
  constexpr int kRuns = 40;
  for (int run = 0; run < kRuns; ++run) {
    EvaluationOptions options = audit_options(run);
    options.run.out = folder / std::to_string(run);
    const EvaluationRecord record = audit_cut_short(options, 700 + 29 * run);
    const auto verdict = summarize_evaluation(record).verdicts.at(0);
    ASSERT_GT(verdict.images, 0);
    ASSERT_LT(verdict.images, 100);
    const auto& ids = record.plan.images;
    const auto robust =
        std::count_if(ids.begin(), ids.begin() + verdict.images, [](int id) { return id >= 60; });
    EXPECT_DOUBLE_EQ(verdict.robust_accuracy, static_cast<double>(robust) / verdict.images);
    sum += verdict.robust_accuracy;
  }
  // A robust image takes some 50 times as long as a fragile one. The mean's standard error is
  // 0.015.
  EXPECT_NEAR(sum / kRuns, 0.4, 0.05);
}

/// Its gradients wait, as those of a large model would, and say nothing.
class SlowGradients : public BrightnessModel {
 public:
  std::atomic<int> gradients_asked = 0;

 private:
  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& /*slope*/) override {
    ++gradients_asked;
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    std::vector<Gradient> found;
    for (const Answer& each : classify(images)) {
      found.push_back({each, Image(kAuditedShape)});
    }
    return found;
  }
};

TEST(Audit, ALongAttackHoldsUpNoOtherFigureEvenOnOneThread) {
  // One image takes AutoAttack over 300 gradients, and the audit is stopped before it has them.
  const TemporaryFolder folder;
  const auto model = std::make_shared<SlowGradients>();
  EvaluationOptions options = audit_options();
  options.threat.access = Access::kScores;
  options.run = {.jobs = 1, .out = folder / "run"};
  options.run.monitor.should_stop = [&] { return model->gradients_asked > 250; };
  EXPECT_THROW(audit(model, gray_images(), options), Interrupted);
  const auto summary =
      summarize_evaluation(settled(EvaluationRecord::from(read_run(options.run.out))));
  EXPECT_GE(summary.verdicts.at(0).images, 10);
}

TEST(Audit, GoesOnFromWhereItStoppedUnlessAnImageHasChanged) {
  const TemporaryFolder folder;
  EvaluationOptions options = audit_options();
  options.run.out = folder / "run";
  const EvaluationRecord stopped = audit_cut_short(options, 1500);
  const std::string rows = read_file(options.run.out / kResultsFile);

  Dataset changed = gray_images();
  changed.image = [read = changed.image, last = stopped.plan.images.back()](int id) {
    return id == last ? Image(kAuditedShape) : read(id);
  };
  EXPECT_THAT(input_error([&] { audit(std::make_shared<BrightnessModel>(), changed, options); }),
              HasSubstr("has changed"));

  const auto summary = audit(std::make_shared<BrightnessModel>(), gray_images(), options);
  EXPECT_EQ(summary.verdicts.at(0).images, 100);
  EXPECT_EQ(summary.verdicts.at(0).robust_accuracy, 0.4);
  EXPECT_TRUE(read_file(options.run.out / kResultsFile).starts_with(rows));
}

}  // namespace
}  // namespace r2b2
