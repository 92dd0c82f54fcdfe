#include "defense/matching.hpp"

#include <bitset>
#include <numeric>

#include "data/image/pixels.hpp"
#include "defense/track_index.hpp"
#include "state/thumbnail.hpp"
#include "support/instruction_sets.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

Image plain_detail_of(const Image& image) {
  const Image small = shrunk_for_matching(image);
  const Image detail = difference(small, box_blurred(small, 4));
  const Image zero(detail.shape);
  return add_scaled(zero, 1 / l2_distance(detail, zero), detail);
}

constexpr std::array<Shape, 5> kMatchedShapes = {
    {{3, 32, 32}, {1, 27, 29}, {1, 64, 7}, {2, 3, 1}, {3, 90, 70}}};

TEST(TrackMatching, DetailIsTheImageLessItsBoxBlurAtLengthOne) {
  Rng rng(0);
  on_every_instruction_set([&] {
    for (const Shape shape : kMatchedShapes) {
      const Image image = random_image(shape, rng);
      EXPECT_LT(l2_distance(detail_of(image), plain_detail_of(image)), 1e-5);
    }
  });
}

TEST(TrackMatching, ACandidateMatchesJustWithinTheRadiusOrTheCloseness) {
  Rng rng(0);
  on_every_instruction_set([&] {
    for (const Shape shape : kMatchedShapes) {
      const std::vector<std::uint8_t> bytes = to_bytes(random_image(shape, rng));
      const Image first = from_bytes(shape, bytes);
      const Image query = add_scaled(first, 0.02, random_image(shape, rng));
      const auto matches = [&](double share_of_radius, double share_of_closeness) {
        TrackIndex index(
            shape, share_of_radius * l2_distance(plain_detail_of(query), plain_detail_of(first)),
            share_of_closeness * rms_distance(query, first) / 2, Rng(0));
        index.push_back({}, bytes.data());
        return index.matches_among(std::vector<std::size_t>{0}, index.key_of(query)).size() == 1;
      };
      EXPECT_TRUE(matches(1.0001, 0));
      EXPECT_TRUE(matches(0, 1.0001));
      EXPECT_FALSE(matches(0.9999, 0.9999));
    }
  });
}

TEST(TrackMatching, TheNearestSketchesAreTheFirstOfAFullSortAsTheListGrowsAndShrinks) {
  Rng rng(0);
  const auto random_sketch = [&] { return Sketch{rng.bits(), rng.bits(), rng.bits(), rng.bits()}; };
  on_every_instruction_set([&] {
    SketchList list;
    std::vector<Sketch> sketches;
    for (int step = 0; step < 300; ++step) {
      // A removed sketch is its own nearest, if it can still be found.
      Sketch query = random_sketch();
      if (!sketches.empty() && rng.below(4) == 0) {
        const int position = rng.below(static_cast<int>(sketches.size()));
        query = sketches[position];
        sketches[position] = sketches.back();
        sketches.pop_back();
        list.remove(position);
      } else {
        list.push_back(sketches.emplace_back(query));
      }
      std::vector<std::pair<std::size_t, std::size_t>> related;
      for (std::size_t i = 0; i < sketches.size(); ++i) {
        const std::size_t bits = std::inner_product(
            query.begin(), query.end(), sketches[i].begin(), std::size_t{0}, std::plus<>(),
            [](auto a, auto b) { return std::bitset<64>(a ^ b).count(); });
        if (bits < SketchList::kUnrelatedBits) {
          related.emplace_back(bits, i);
        }
      }
      std::sort(related.begin(), related.end());
      std::vector<std::size_t> expected;
      for (std::size_t i = 0; i < std::min<std::size_t>(related.size(), 8); ++i) {
        expected.push_back(related[i].second);
      }
      ASSERT_EQ(list.nearest(query, 8), expected) << step;
    }
  });
}

TEST(TrackMatching, AThumbnailHasTheMeanAndTheExtremesOfEachBlockAlsoAtTheEdges) {
  constexpr int kSide = 4;
  Rng rng(0);
  const Image image = random_image({2, 110, 101}, rng);
  const Image thumbnail = thumbnail_of(image);
  ASSERT_EQ(thumbnail.shape, (Shape{6, 28, 26}));
  for (int block = 0; block < 2 * 28 * 26; ++block) {
    const int channel = block / (28 * 26);
    const int row = block / 26 % 28;
    const int column = block % 26;
    std::vector<float> values;
    for (int i = row * kSide; i < std::min((row + 1) * kSide, 110); ++i) {
      for (int j = column * kSide; j < std::min((column + 1) * kSide, 101); ++j) {
        values.push_back(image.at(channel, i, j));
      }
    }
    ASSERT_NEAR(thumbnail.at(channel, row, column),
                std::accumulate(values.begin(), values.end(), 0.0) / values.size(), 1e-6);
    ASSERT_EQ(thumbnail.at(2 + channel, row, column), std::ranges::min(values));
    ASSERT_EQ(thumbnail.at(4 + channel, row, column), std::ranges::max(values));
  }
}

}  // namespace
}  // namespace r2b2
