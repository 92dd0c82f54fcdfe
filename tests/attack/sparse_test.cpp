#include "linear.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

/// Black, but for the given values of the first and the last channel.
Image with_spots(const std::vector<std::tuple<int, int, float>>& spots) {
  Image image({3, 5, 6});
  for (const auto& [row, column, value] : spots) {
    image.at(0, row, column) = image.at(2, row, column) = value;
  }
  return image;
}

AttackTask on_black(Norm norm, double epsilon) {
  return {with_spots({}), 0, std::nullopt, {norm, epsilon}};
}

TEST(SparseNorms, CountPixelsAndMeasureTheSquareThatCoversThem) {
  const Image image = with_spots({{1, 1, 1e-30F}, {2, 4, 1.0F}});
  EXPECT_EQ(on_black(Norm::kL0, 1).distance(image), 2);
  EXPECT_EQ(on_black(Norm::kPatch, 1).distance(image), 4);
  EXPECT_EQ(on_black(Norm::kPatch, 1).distance(with_spots({})), 0);
}

TEST(SparseNorms, ProjectOntoTheLargestChangesOrTheFullestWindow) {
  const Image image = with_spots({{0, 0, 0.9F}, {3, 4, 0.7F}, {4, 5, 0.8F}});
  EXPECT_EQ(on_black(Norm::kL0, 2).project(image), with_spots({{0, 0, 0.9F}, {4, 5, 0.8F}}));
  EXPECT_EQ(on_black(Norm::kPatch, 2).project(image), with_spots({{3, 4, 0.7F}, {4, 5, 0.8F}}));
}

TEST(SparseNorms, QuantizingSpendsNoPixelOfAnOriginalWithMoreBits) {
  const auto model = half_space(Image({1, 3, 3}, 1), 0.4);
  EXPECT_TRUE(queries_to_fool(*model, "sparse-rs",
                              {.norm = Norm::kL0, .epsilon = 1, .queries = 50, .quantize = true}));
}

TEST(SparseRs, FindsTheThreePixelsThatMatterWhereChanceDoesNot) {
  // Each of three pixels adds 0.5 at most, and all are needed.
  Image weights({1, 10, 10});
  weights.at(0, 1, 2) = weights.at(0, 8, 8) = 1;
  weights.at(0, 5, 0) = -1;
  const auto model = half_space(weights, 1.4);
  EXPECT_TRUE(queries_to_fool(*model, "sparse-rs", {Norm::kL0, 3, 4000}));
  EXPECT_FALSE(queries_to_fool(*model, "sparse-rs", {Norm::kL0, 2, 4000}));
  EXPECT_FALSE(queries_to_fool(*model, "random", {Norm::kL0, 3, 4000}));
}

TEST(SparseRs, MovesAPatchToTheOnePlaceThatMatters) {
  // Each of nine pixels adds 0.5 at most, and all are needed.
  Image weights({1, 16, 16});
  for (int i = 0; i < 9; ++i) {
    weights.at(0, 11 + i / 3, 2 + i % 3) = 1;
  }
  const auto model = half_space(weights, 4.4);
  EXPECT_TRUE(queries_to_fool(*model, "sparse-rs", {Norm::kPatch, 3, 2000}));
  EXPECT_FALSE(queries_to_fool(*model, "sparse-rs", {Norm::kPatch, 2, 2000}));
}

TEST(SparseRs, FindsThePatternOfAPatchWhereChanceDoesNot) {
  // Each of 27 values adds 0.5 at most, and all are needed.
  Rng rng(1);
  const auto model = half_space(sign_blocks({3, 3, 3}, 1, 1, true, rng), 13.4);
  EXPECT_TRUE(queries_to_fool(*model, "sparse-rs", {Norm::kPatch, 3, 2000}));
  EXPECT_FALSE(queries_to_fool(*model, "random", {Norm::kPatch, 3, 2000}));
}

TEST(SparseNorms, AnAttackWithoutSuchAFormNamesThoseItHas) {
  EXPECT_EQ(obstacle(find_row(attack_table(), "square", "attack"), {Norm::kL0, 3}, false),
            "has no L0 form. It runs under --norm linf or l2 or l1");
  const auto model = half_space(Image({1, 3, 3}, 1), 0.4);
  EXPECT_THAT(input_error([&] {
                queries_to_fool(*model, "sparse-rs", {Norm::kLinf, 0.1});
              }),
              HasSubstr("sparse-rs has no L-infinity form"));
}

}  // namespace
}  // namespace r2b2
