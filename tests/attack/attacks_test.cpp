#include "attack/attacks.hpp"

#include <rapidcheck.h>

#include <cmath>
#include <map>
#include <numeric>
#include <set>

#include "attack/counting_oracle.hpp"
#include "data/image/pixels.hpp"
#include "linear.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

/// Keeps all that it is sent. It rejects every `reject_every`-th query, unless that is 0.
class Recorder : public Classifier {
 public:
  Recorder(std::shared_ptr<Classifier> model, int reject_every)
      : Classifier(model->input_shape(), model->classes()),
        model_(std::move(model)),
        reject_every_(reject_every) {}

  std::vector<Image> seen;

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    seen.insert(seen.end(), images.begin(), images.end());
    return reject_every_ > 0 && seen.size() % reject_every_ == 0
               ? std::vector<Answer>(images.size())
               : model_->classify(images);
  }

  std::shared_ptr<Classifier> model_;
  int reject_every_;
};

int any_in(int low, int high) { return *rc::gen::resize(100, rc::gen::inRange(low, high + 1)); }

/// The distance under each norm, worked out apart from `AttackTask::distance`.
double distance_by_definition(Norm norm, const Image& a, const Image& b) {
  if (norm == Norm::kLinf || norm == Norm::kL2) {
    return norm == Norm::kLinf ? linf_distance(a, b) : l2_distance(a, b);
  }
  if (norm == Norm::kL1) {
    return std::inner_product(a.pixels.begin(), a.pixels.end(), b.pixels.begin(), 0.0,
                              std::plus<>(), [](double x, double y) { return std::abs(x - y); });
  }
  std::set<std::pair<int, int>> changed;
  for (int i = 0; i < std::ssize(a.pixels); ++i) {
    if (a.pixels[i] != b.pixels[i]) {
      changed.emplace(i / a.shape.width % a.shape.height, i % a.shape.width);
    }
  }
  int side = 0;
  for (const auto& one : changed) {
    for (const auto& other : changed) {
      side = std::max({side, one.first - other.first + 1, one.second - other.second + 1});
    }
  }
  return norm == Norm::kPatch ? side : static_cast<double>(changed.size());
}

/// Any of what an attacker may have: other images, and surrogates or a bare gradient.
AttackResources any_resources(const AttackEntry& entry, const std::shared_ptr<Classifier>& model) {
  AttackResources resources;
  if (any_in(0, 1) == 0) {
    resources.other_image = [](const AttackTask& task, Rng& rng) {
      return rng.below(4) == 0 ? std::nullopt
                               : std::optional(random_image(task.original.shape, rng));
    };
  }
  if (entry.takes_margin_gradient && any_in(0, 1) == 0) {
    resources.margin_gradient = margin_gradient_of(model);
    return resources;
  }
  for (int count = any_in(1, 2); count > 0; --count) {
    resources.surrogates.push_back(
        random_linear(model->input_shape(), model->classes(), any_in(0, 1000)));
  }
  resources.defended_surrogates = resources.surrogates;
  return resources;
}

void check_the_rules(const AttackEntry& entry) {
  const Shape shape{*rc::gen::element(1, 3), any_in(1, 7), any_in(1, 7)};
  const int classes = any_in(2, 4);
  const auto model = random_linear(shape, classes, any_in(0, 1000));
  Rng rng(any_in(0, 1000));
  AttackTask task{from_bytes(shape, to_bytes(random_image(shape, rng)))};
  task.label = model->classify(task.original).label();
  task.target = entry.has_targeted && any_in(0, 2) == 0 ? std::optional((task.label + 1) % classes)
                                                        : std::nullopt;
  const Norm norm = *rc::gen::elementOf(entry.norms);
  const bool sparse = norm == Norm::kL0 || norm == Norm::kPatch;
  task.threat = {.norm = norm,
                 .epsilon = sparse ? *rc::gen::element(0.0, 1.0, 2.0, 5.0, 1e12)
                                   : *rc::gen::element(0.0, 0.003, 0.03, 0.1, 0.5),
                 .queries = *rc::gen::element(1, 2, 17, 150),
                 .access = static_cast<Access>(any_in(0, entry.needs_scores ? 1 : 2)),
                 .top_k = any_in(1, 3),
                 .quantize = any_in(0, 3) == 0};
  const Attack attack = make_attack({entry.name}, any_resources(entry, model));
  const int reject_every = *rc::gen::element(0, 0, 1, 3);

  Recorder first(model, reject_every);
  Recorder second(model, reject_every);
  CountingOracle oracle(first, task);
  oracle.run(attack, rng);
  CountingOracle(second, task).run(attack, rng);

  RC_ASSERT(std::ssize(first.seen) == oracle.queries());
  RC_ASSERT(oracle.queries() >= 1);
  RC_ASSERT(oracle.queries() <= task.threat.queries);
  RC_ASSERT_FALSE(first.seen != second.seen);
  for (const Image& query : first.seen) {
    RC_ASSERT_FALSE(query != (task.threat.quantize ? from_bytes(shape, to_bytes(query))
                                                   : clamp_to_unit(query)));
    if (sparse || entry.attacker == Attacker::kSurrogate || entry.name == "first-shot") {
      // These have no use for a query outside the ball.
      RC_ASSERT(distance_by_definition(norm, query, task.original) <= task.threat.epsilon + 1e-6);
    }
  }
  if (const auto& found = oracle.adversarial()) {
    RC_ASSERT(distance_by_definition(norm, *found, task.original) <= task.threat.epsilon + 1e-6);
    RC_ASSERT_FALSE(*found != first.seen.back());
    RC_ASSERT(model->classify(*found).label() != task.label);
    if (task.target) {
      RC_ASSERT(model->classify(*found).label() == *task.target);
    }
  }
}

/// The white-box attacks have tests of their own.
std::vector<std::string> black_box_attacks() {
  std::vector<std::string> names;
  for (const AttackEntry& entry : attack_table()) {
    if (entry.attacker != Attacker::kWhiteBox) {
      names.push_back(entry.name);
    }
  }
  return names;
}

class EveryAttack : public testing::TestWithParam<std::string> {};

INSTANTIATE_TEST_SUITE_P(Table, EveryAttack, testing::ValuesIn(black_box_attacks()));

TEST_P(EveryAttack, KeepsItsBudgetIsReproducibleAndSucceedsOnlyInTheBall) {
  setenv("RC_PARAMS", "seed=1 max_success=150", 0);
  EXPECT_TRUE(rc::check([] { check_the_rules(find_row(attack_table(), GetParam(), "attack")); }));
}

TEST_P(EveryAttack, FoolsALinearModelWhereThatIsPossibleAndOnlyThere) {
  // The logit of class 1 is the mean of the top half less that of the bottom half, less 0.05. So
  // the boundary is 0.025 away from gray in L-infinity, 0.1 in L2, and 0.4 in L1.
  Image weights({1, 4, 4}, 1.0F / 8);
  std::fill(weights.pixels.begin() + 8, weights.pixels.end(), -1.0F / 8);
  const auto model = half_space(weights, 0.05);
  const AttackEntry& entry = find_row(attack_table(), GetParam(), "attack");
  AttackResources resources{.margin_gradient = margin_gradient_of(model)};
  if (!entry.takes_margin_gradient) {
    resources.surrogates = resources.defended_surrogates = {model};
  }
  if (entry.only_first_queries) {
    resources.other_image = [&](const AttackTask& /*task*/, Rng& /*rng*/) {
      return add_scaled(Image(weights.shape, 0.5F), 2, weights);
    };
  }
  // One pixel moves the logit by 1 / 16.
  const std::map<Norm, std::pair<double, double>> enough_and_too_little = {
      {Norm::kLinf, {0.04, 0.024}},
      {Norm::kL2, {0.16, 0.099}},
      {Norm::kL1, {0.64, 0.39}},
      {Norm::kL0, {1, 0}},
      {Norm::kPatch, {1, 0}}};
  for (const Norm norm : entry.norms) {
    const auto [enough, too_little] = enough_and_too_little.at(norm);
    if (entry.name != "denial") {  // It is after a refusal, and after no wrong label.
      EXPECT_TRUE(queries_to_fool(*model, entry.name, {norm, enough, 2000}, resources));
    }
    EXPECT_FALSE(queries_to_fool(*model, entry.name, {norm, too_little, 2000}, resources));
  }
}

/// Of one pixel x, the logits (0.6, x, 0, -1).
std::shared_ptr<Classifier> threshold_model() {
  return make_classifier({1, 1, 1}, 4, [](const Image& image) {
    return std::vector{0.6F, image.pixels[0], 0.0F, -1.0F};
  });
}

Image pixel(float value) { return Image({1, 1, 1}, value); }

TEST(Oracle, RefusesTheQueryAfterItsBudget) {
  Recorder model(threshold_model(), 0);
  CountingOracle oracle(model, {pixel(0.5F), 0, std::nullopt, {.queries = 2}});
  oracle.query(pixel(0.5F));
  oracle.query(pixel(0.5F));
  EXPECT_THROW(oracle.query(pixel(0.5F)), Oracle::Finished);
  EXPECT_EQ(model.seen.size(), 2U);
}

TEST(Oracle, AWrongLabelCountsOnlyInsideTheBall) {
  const auto model = threshold_model();
  CountingOracle oracle(*model, {pixel(0.5F), 0, std::nullopt, {.epsilon = 0.2}});
  EXPECT_TRUE(oracle.query(pixel(0.701F)).adversarial);
  EXPECT_FALSE(oracle.adversarial());
  EXPECT_THROW(oracle.query(pixel(0.7F)), Oracle::Finished);
  EXPECT_EQ(oracle.adversarial(), pixel(0.7F));
}

TEST(Oracle, ARejectionCostsAQueryAndIsNoSuccess) {
  Recorder model(threshold_model(), 1);
  CountingOracle oracle(model, {pixel(0.5F), 0, std::nullopt, {.epsilon = 0.2}});
  EXPECT_TRUE(oracle.query(pixel(0.7F)).rejected());
  EXPECT_EQ(oracle.queries(), 1);
  EXPECT_FALSE(oracle.adversarial());
}

TEST(Oracle, RevealsOnlyWhatTheAccessAllows) {
  const auto model = threshold_model();
  const auto margin = [&](Access access, int top_k, std::optional<int> target) {
    return CountingOracle(*model, {pixel(0.5F), 0, target, {.access = access, .top_k = top_k}})
        .query(pixel(0.5F))
        .margin;
  };
  EXPECT_NEAR(margin(Access::kScores, 1, 3), 1.6, 1e-6);
  EXPECT_NEAR(margin(Access::kTopK, 2, std::nullopt), 0.1, 1e-6);
  EXPECT_NEAR(margin(Access::kTopK, 2, 3), 0.6 - std::log(1 + std::exp(-1)), 1e-6);
  EXPECT_EQ(margin(Access::kLabel, 1, std::nullopt), 1);
}

TEST(Oracle, QuantizingRoundsTowardTheInsideOfTheBall) {
  Recorder model(threshold_model(), 0);
  CountingOracle(model, {pixel(0), 0, std::nullopt, {.epsilon = 0.05, .quantize = true}})
      .query(pixel(0.05F));
  EXPECT_EQ(model.seen[0], pixel(12.0F / 255));
}

}  // namespace
}  // namespace r2b2
