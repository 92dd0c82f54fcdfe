// Verdicts, checks and the gate, on records whose trials are written out by hand.

#include "data/support/text.hpp"
#include "evaluate/gate.hpp"
#include "evaluate/summary.hpp"
#include "report/report.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::Optional;

/// 40 images of two classes, which the model all gets right.
class Verdicts : public testing::Test {
 protected:
  static constexpr int kImages = 40;

  Verdicts() {
    plan.classes = {"cat", "dog"};
    plan.defenses = {"none"};
    for (int id = 0; id < kImages; ++id) {
      plan.images.push_back(id);
      plan.probes.labels.push_back(id % 2);
    }
    plan.clean["none"].correct = plan.images;
  }

  /// An attack that fools the model on the images from `first` up to `end`.
  void add(const std::string& attack, Uses uses, int first, int end, double epsilon = 0.1) {
    const CellKey key{attack, "none", epsilon};
    plan.cells.push_back({key, uses});
    if (std::ranges::count(plan.epsilons, epsilon) == 0) {
      plan.epsilons.push_back(epsilon);
    }
    for (int id = 0; id < kImages; ++id) {
      const bool fooled = first <= id && id < end;
      record.rows.push_back(
          {.cell = key,
           .image = id,
           .label = id % 2,
           .outcome = fooled ? Trial::Outcome::kFooled : Trial::Outcome::kWithstood,
           .example = {.confirmed = fooled}});
    }
  }

  [[nodiscard]] EvaluationSummary summary() const { return summarize_evaluation(record); }
  [[nodiscard]] std::optional<std::string> gate(double share) const {
    return gate_at_level(summary(), share).why_missed();
  }
  [[nodiscard]] std::vector<std::string> checks() const { return names_of(summary().checks); }

  EvaluationRecord record;
  EvaluationPlan& plan = record.plan;
};

TEST_F(Verdicts, EachAttackerAlsoHasTheAttacksOfThoseBeforeIt) {
  plan.has_surrogates = true;
  plan.threat.access = Access::kGradients;
  add("square", Uses::kScores, 0, 4);
  add("transfer", Uses::kSurrogate, 2, 10);
  add("apgd", Uses::kGradients, 1, 20);
  const EvaluationSummary found = summary();
  ASSERT_EQ(found.verdicts.size(), 3);
  EXPECT_EQ(found.verdicts[0].robust_accuracy, 0.9);
  EXPECT_EQ(found.verdicts[1].robust_accuracy, 0.75);
  EXPECT_EQ(found.verdicts[2].robust_accuracy, 0.5);
  EXPECT_THAT(found.verdicts[1].attacks, ElementsAre("square", "transfer"));
  ASSERT_EQ(found.worst_case.size(), 1);
  EXPECT_EQ(found.worst_case[0].robust_accuracy, 0.9);
  EXPECT_THAT(found.checks, IsEmpty());
  EXPECT_EQ(gate(0.5), std::nullopt);
  EXPECT_THAT(gate(0.6), Optional(HasSubstr("against the white-box attacker is 50.0%")));
  plan.threat.access = Access::kScores;
  EXPECT_THAT(gate(0.8), Optional(HasSubstr("against the surrogate attacker is 75.0%")));
}

TEST_F(Verdicts, TransferOnTheModelItselfCountsOnlyForAWhiteBoxAttacker) {
  add("square", Uses::kScores, 0, 4);
  add("transfer", Uses::kSurrogate, 0, 30);
  EXPECT_EQ(summary().verdicts.size(), 1);
  EXPECT_EQ(gate(0.9), std::nullopt);
  plan.threat.access = Access::kGradients;
  ASSERT_EQ(summary().verdicts.size(), 2);
  EXPECT_EQ(summary().verdicts[1].attacker, Attacker::kWhiteBox);
  EXPECT_EQ(summary().verdicts[1].robust_accuracy, 0.25);
}

TEST_F(Verdicts, NoGatePassesWithoutAVerdictOrOnAWhiteBoxAttackerWhoOnlyQueried) {
  add("transfer", Uses::kSurrogate, 0, 0);
  EXPECT_THAT(gate(0), Optional(HasSubstr("no verdict")));
  plan.cells.clear();
  plan.threat.access = Access::kGradients;
  add("square", Uses::kScores, 0, 0);
  EXPECT_THAT(gate(0.5), Optional(HasSubstr("attacker-not-tried")));
}

TEST_F(Verdicts, AFailedOrMissingTrialIsNotRobustAndAnUnfinishedRunPassesNoGate) {
  plan.threat.access = Access::kGradients;
  add("square", Uses::kScores, 0, 0);
  add("apgd", Uses::kGradients, 0, 0);
  record.rows[kImages].outcome = Trial::Outcome::kModelFailed;
  record.rows.resize(record.rows.size() - 3);
  EXPECT_EQ(summary().verdicts[1].robust_accuracy, 0.9);
  EXPECT_THAT(checks(), ElementsAre("unfinished", "model-failed"));
  EXPECT_THAT(gate(0.5), Optional(HasSubstr("unfinished")));
  EXPECT_THAT(report_evaluation(record, summary()).html, HasSubstr("tell how robust"));
}

TEST_F(Verdicts, AWeakerAttackerWhoDoesBetterVoidsTheWhiteBoxVerdictAlone) {
  plan.threat.access = Access::kGradients;
  add("square", Uses::kScores, 0, 12);
  add("apgd", Uses::kGradients, 0, 2);
  EXPECT_THAT(summary().verdicts[0].voided_by, IsEmpty());
  EXPECT_THAT(summary().verdicts[1].voided_by, ElementsAre("weaker-attacker-wins"));
  // Luck against noise is no input that gradients should have found.
  for (Trial& trial : record.rows) {
    trial.example.confirmed = false;
  }
  EXPECT_THAT(checks(), IsEmpty());
}

TEST_F(Verdicts, FlatGradientsMatterOnlyOnImagesThatStillStand) {
  plan.threat.access = Access::kGradients;
  add("apgd", Uses::kGradients, 0, 20);
  const auto flatten = [&](int end) {
    for (int id = 0; id < end; ++id) {
      record.rows[id].gradients = {.flat = true};
    }
  };
  flatten(20);
  EXPECT_THAT(checks(), IsEmpty());
  flatten(21);
  EXPECT_THAT(checks(), ElementsAre("flat-gradients"));
  EXPECT_EQ(gate(0.4), std::nullopt);
  flatten(30);
  EXPECT_THAT(gate(0.4), Optional(HasSubstr("flat-gradients")));
}

TEST_F(Verdicts, SuccessMustGrowWithEpsilon) {
  struct Case {
    double larger;
    int fooled_at_half;
    int fooled;
    bool warns;
    bool voids;
  };
  for (const Case& each : {Case{0.1, 10, 15, false, false},
                           {0.1, 10, 10, true, true},
                           {0.1, 20, 10, true, true},
                           {0.1, 4, 1, true, false},
                           {0.1, 0, 0, true, false},
                           {0.002, 0, 0, false, false},
                           {0.1, 38, 38, false, false}}) {
    SCOPED_TRACE(testing::Message() << each.fooled_at_half << " then " << each.fooled);
    plan.cells.clear();
    plan.epsilons.clear();
    add("square", Uses::kScores, 0, each.fooled_at_half, each.larger / 2);
    add("square", Uses::kScores, 0, each.fooled, each.larger);
    EXPECT_EQ(checks(), std::vector<std::string>(each.warns, "no-growth-with-epsilon"));
    EXPECT_THAT(summary().verdicts[0].voided_by, IsEmpty());
    EXPECT_EQ(gate(0).has_value(), each.voids);
  }
}

TEST_F(Verdicts, TwoClassesCannotBothWithstandABallThatHoldsGray) {
  add("square", Uses::kScores, 0, 39, 0.5);
  EXPECT_THAT(checks(), IsEmpty());
  record.rows[0].outcome = Trial::Outcome::kWithstood;
  EXPECT_THAT(gate(0), Optional(HasSubstr("impossible-figure")));
}

TEST_F(Verdicts, AnOldRunThatGotOnlyOneClassRightPassesNoGate) {
  plan.probes = {};
  add("square", Uses::kScores, 0, 0);
  EXPECT_EQ(gate(0.9), std::nullopt);
  for (Trial& trial : record.rows) {
    trial.label = 0;
  }
  EXPECT_THAT(gate(0.9), Optional(HasSubstr("majority-class")));
}

}  // namespace
}  // namespace r2b2
