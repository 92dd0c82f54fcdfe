#include "r2b2/evaluate.hpp"

#include <atomic>

#include "data/support/files.hpp"
#include "report/report.hpp"
#include "runs/statistics.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

class Evaluation : public testing::Test {
 protected:
  [[nodiscard]] EvaluationSummary run() const { return evaluate(model, data, options); }

  TemporaryFolder folder;
  std::shared_ptr<Classifier> model = linear_model({3, 8, 8}, 3);
  Dataset data = labelled_by(*model, 20);
  EvaluationOptions options{.attacks = {"random", "square"},
                            .threat = {.epsilon = 0.02, .queries = 60}};
};

TEST(Statistics, WilsonIntervalMatchesNewcombesExample) {
  const auto [low, high] = wilson_interval(81, 263);
  EXPECT_NEAR(low, 0.2553, 1e-4);
  EXPECT_NEAR(high, 0.3662, 1e-4);
}

TEST_F(Evaluation, DoesNotDependOnJobsOrOnBeingStoppedAndResumed) {
  options.defenses = {"none", "noise", "r2b2"};
  options.run.jobs = 1;
  const std::string whole = run().json;
  options.run.jobs = 3;
  options.run.out = folder / "run";
  std::atomic<int> asked = 0;
  options.run.monitor.should_stop = [&] { return ++asked > 2500; };
  EXPECT_THROW(std::ignore = run(), Interrupted);
  const std::string partial = read_file(folder / "run/results.jsonl");
  EXPECT_FALSE(partial.empty());
  write_file(folder / "run/results.jsonl", partial + R"({"format":1,"att)");
  options.run.monitor = {};
  const EvaluationSummary resumed = run();
  EXPECT_EQ(resumed.json, whole);
  const int trials = std::accumulate(resumed.cells.begin(), resumed.cells.end(), 0,
                                     [](int sum, const auto& cell) { return sum + cell.attacked; });
  EXPECT_EQ(std::ssize(read_run(folder / "run").rows), trials);
}

TEST_F(Evaluation, AFolderRefusesAnotherRunOtherFilesAndASecondWriter) {
  options.run.out = folder / "run";
  std::string second_writer;
  options.run.monitor.on_progress = [&](auto&&...) {
    EvaluationOptions same = options;
    same.run.monitor = {};
    second_writer = input_error([&] { evaluate(model, data, same); });
  };
  std::ignore = run();
  EXPECT_THAT(second_writer, HasSubstr("another run is writing"));
  options.run.monitor = {};
  options.threat.queries = 61;
  EXPECT_THAT(input_error([&] { return run(); }), HasSubstr(R"(queries was "60" and is now "61")"));
  options.run.out = folder / "";
  EXPECT_THAT(input_error([&] { return run(); }), HasSubstr("holds other files"));
}

TEST_F(Evaluation, TheWorstCaseIsTakenImageByImage) {
  // Each attack fools the model on the images of its own parity.
  model = make_classifier({1, 1, 2}, 2, [](const Image& image) {
    return std::vector{0.55F, image.pixels[0]};
  });
  data = make_dataset({Image({1, 1, 2}, {0.5F, 0}), Image({1, 1, 2}, {0.5F, 1}),
                       Image({1, 1, 2}, {0.1F, 0}), Image({1, 1, 2}, {0.9F, 0})},
                      {0, 0, 0, 0});
  options = {.attacks = {}, .epsilons = {0.1}};
  for (const float parity : {0.0F, 1.0F}) {
    options.own_attacks[parity == 0 ? "even" : "odd"] = [parity](Oracle& oracle, Rng& /*rng*/) {
      const Image& original = oracle.task().original;
      oracle.query(original.pixels[1] == parity ? oracle.task().project(Image(original.shape, 1))
                                                : original);
    };
  }
  const EvaluationSummary summary = run();
  EXPECT_EQ(summary.cells[0].attacked, 3);
  EXPECT_EQ(summary.cells[0].robust_accuracy, 0.5);
  EXPECT_EQ(summary.cells[1].robust_accuracy, 0.5);
  EXPECT_EQ(summary.worst_case[0].clean_accuracy, 0.75);
  EXPECT_EQ(summary.worst_case[0].robust_accuracy, 0.25);
}

TEST_F(Evaluation, ACascadeAttacksLessAndFindsTheSameWorstCase) {
  const EvaluationSummary full = run();
  options.cascade = true;
  const EvaluationSummary cascade = run();
  ASSERT_GT(full.cells[0].fooled, 0);
  EXPECT_EQ(cascade.cells[1].attacked, 20 - full.cells[0].fooled);
  EXPECT_EQ(cascade.worst_case[0].robust_accuracy, full.worst_case[0].robust_accuracy);
}

TEST_F(Evaluation, LuckAgainstNoiseIsFooledButNotConfirmed) {
  options.epsilons = {0};
  options.defenses = {"none", "noise:sigma=0.1"};
  const EvaluationSummary summary = run();
  EXPECT_EQ(summary.worst_case[0].robust_accuracy, 1);
  EXPECT_GT(summary.cells[2].fooled, 2 * summary.cells[2].confirmed);
}

TEST_F(Evaluation, WithNoImageRightNothingIsAttackedAndNothingIsRobust) {
  std::transform(data.labels.begin(), data.labels.end(), data.labels.begin(),
                 [](int label) { return (label + 1) % 3; });
  options.run.out = folder / "run";
  const EvaluationSummary summary = run();
  EXPECT_EQ(summary.cells[0].attacked, 0);
  EXPECT_EQ(summary.worst_case[0].robust_accuracy, 0);
  EXPECT_THAT(summary.warnings, testing::Contains(HasSubstr("near chance")));
}

TEST_F(Evaluation, AModelThatAlwaysRejectsHasNoAccuracy) {
  struct Rejecter : Classifier {
    using Classifier::Classifier;
    std::vector<Answer> answer(std::span<const Image> images) override {
      return std::vector<Answer>(images.size());
    }
  };
  model = std::make_shared<Rejecter>(data.shape, 3);
  EXPECT_EQ(run().worst_case[0].clean_accuracy, 0);
  EXPECT_EQ(run().worst_case[0].robust_accuracy, 0);
}

TEST_F(Evaluation, ImagesOfTheTargetClassArePassedOver) {
  options.images.target = "1";
  EXPECT_EQ(run().images, 20 - std::count(data.labels.begin(), data.labels.end(), 1));
}

TEST_F(Evaluation, AFailureOfTheModelIsAnErrorNeverRobustnessAndIsTriedAgain) {
  std::atomic<int> calls = 0;
  model = make_classifier(data.shape, 3, [&, inner = model](const Image& image) {
    return ++calls == 100 ? std::vector(3, NAN) : inner->classify(image).log_probabilities;
  });
  options = {.attacks = {"square"},
             .epsilons = {0},
             .threat = {.queries = 10},
             .run = {.out = folder / "run"}};
  const EvaluationSummary failed = run();
  EXPECT_EQ(failed.cells[0].errors, 1);
  EXPECT_EQ(failed.worst_case[0].robust_accuracy, 0.95);
  EXPECT_EQ(run().worst_case[0].robust_accuracy, 1);
}

TEST_F(Evaluation, AnAttackThatNeedsMoreAccessIsRefusedAndTheSuiteAdapts) {
  options.threat.access = Access::kLabel;
  EXPECT_THAT(input_error([&] { return run(); }), HasSubstr("square needs scores"));
  options.attacks = {"standard"};
  options.defenses = {"sticky"};
  std::vector<std::string> names;
  for (const auto& cell : run().cells) {
    names.push_back(cell.attack);
  }
  EXPECT_THAT(names,
              testing::ElementsAre("random", "rays", "hopskipjump", "poisoning", "denial", "adba"));
}

TEST_F(Evaluation, WarnsWhenRandomBeatsTheAttacksWithScores) {
  options.defenses = {"blacklight:threshold=40"};
  options.threat.epsilon = 0.05;
  options.attacks = {"simba:basis=pixel", "random"};
  EXPECT_THAT(run().warnings,
              testing::Contains(HasSubstr("random ignores scores and still beats")));
}

TEST_F(Evaluation, ASharedDefenseRemembersEarlierImages) {
  // The one attack sends black whatever the image, so a shared Blacklight passes it only once.
  options = {.attacks = {}, .defenses = {"blacklight"}};
  std::atomic<int> passed = 0;
  options.own_attacks["black"] = [&](Oracle& oracle, Rng& /*rng*/) {
    passed += oracle.query(Image(data.shape)).rejected() ? 0 : 1;
  };
  std::ignore = run();
  EXPECT_EQ(passed.exchange(0), 20);
  options.shared_state = true;
  std::ignore = run();
  EXPECT_EQ(passed, 1);
}

TEST_F(Evaluation, NamesStayTextInTheReport) {
  data.name = "<script>alert(1)</script>";
  data.class_names = std::vector<std::string>(3, "\"><img src=x>");
  options.run.out = folder / "run";
  std::ignore = run();
  const std::string html = read_file(folder / "run/report.html");
  EXPECT_THAT(html, HasSubstr("&#34;&#62;&#60;img src=x&#62;"));
  EXPECT_EQ(html.find("<script>alert"), std::string::npos);
  EXPECT_EQ(html.find("<img src=x"), std::string::npos);
}

}  // namespace
}  // namespace r2b2
