#include "defender/signs.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <opencv2/core.hpp>

#include "defender/misfit.hpp"
#include "state/thumbnail.hpp"

namespace r2b2 {
namespace {

constexpr double kClearSign = 1;
/// Saving a JPEG again and again also gives a few copies that hardly differ.
constexpr double kFaintSign = 0.25;
/// The weight of an ordinary copy. Negative, so that a camera's rare false signs never add up to an
/// alert.
constexpr double kOrdinary = -0.05;

/// Counts of a stored image's pixels, grouped by the largest change in any of their channels.
struct Changes {
  int places = 0;
  int any = 0;
  /// Only where the image has texture, since no copy changes a flat background.
  int same = 0;
  int slight = 0;
  /// Pixels that changed by at least half of epsilon, and those that changed by more than two
  /// images in one epsilon ball can differ.
  int jumped = 0;
  int beyond_a_ball = 0;

  /// A search changes a part of an earlier query and keeps the rest exactly. Compression, scaling
  /// and noise change most places slightly. A small part that changes far is a clock or a logo.
  [[nodiscard]] bool is_a_step_of_a_search() const {
    const bool is_an_overlay = 2 * beyond_a_ball > jumped && 10 * jumped < places;
    return same > 2 * slight + 2 && 2 * jumped > slight && !is_an_overlay;
  }
  [[nodiscard]] bool are_hardly_any() const { return 20 * any <= places && beyond_a_ball == 0; }
};

/// Each pixel's largest difference over its channels. `a` and `b` have a row for each channel.
cv::Mat largest_gaps(const cv::Mat& a, const cv::Mat& b) {
  cv::Mat gaps;
  cv::absdiff(a, b, gaps);
  cv::Mat largest;
  cv::reduce(gaps, largest, 0, cv::REDUCE_MAX);
  return largest;
}

Changes changes_between(const Anchor& earlier, const Anchor& query, int channels, double epsilon) {
  const cv::Mat before = cv::Mat(*earlier.image).reshape(1, channels);
  const cv::Mat after = cv::Mat(*query.image).reshape(1, channels);
  if (before.cols < 2) {
    return {};
  }
  const int jump = std::max(2, static_cast<int>(std::lround(255 * epsilon / 2)));
  const cv::Range own(1, before.cols);
  const cv::Range neighbors(0, before.cols - 1);
  const cv::Mat change = largest_gaps(before.colRange(own), after.colRange(own));
  const cv::Mat textured = largest_gaps(before.colRange(own), before.colRange(neighbors)) >= jump;
  return {.places = change.cols,
          .any = cv::countNonZero(change),
          .same = cv::countNonZero(textured & (change == 0)),
          .slight = cv::countNonZero(textured & (change > 0) & (change < jump)),
          .jumped = cv::countNonZero(change >= jump),
          .beyond_a_ball = cv::countNonZero(change > steps_across_a_ball(epsilon))};
}

/// A gradient is estimated by probes to both sides of one point. Then the latest two queries have
/// the midpoint of the two before them, and lie about as far apart, but in another direction. A
/// changing exposure has only one direction.
bool probes_both_ways(const std::vector<Anchor>& earlier, const Anchor& query, Shape shape) {
  if (earlier.size() < 3) {
    return false;
  }
  const auto values = [&](const Anchor& anchor) {
    return cv::Mat(picture_in(shape, *anchor.image).pixels, /*copyData=*/true);
  };
  const std::array<cv::Mat, 4> last = {values(earlier.end()[-3]), values(earlier.end()[-2]),
                                       values(earlier.back()), values(query)};
  const cv::Mat before = last[1] - last[0];
  const cv::Mat now = last[3] - last[2];
  const double shorter = std::min(cv::norm(before), cv::norm(now));
  return shorter > 2 * kRounding * std::sqrt(now.rows) &&
         cv::norm(last[3] + last[2] - last[1] - last[0]) < 0.4 * shorter &&
         std::abs(before.dot(now)) < 0.5 * cv::norm(before) * cv::norm(now);
}

}  // namespace

Signs::Signs(Shape shape, double epsilon, bool has_purifier)
    : shape_(shape), epsilon_(epsilon), has_purifier_(has_purifier) {}

/// To a purifier a camera's noise is a perturbation too, but a fainter one.
bool Signs::is_fully_perturbed(const Anchor& query) const {
  return has_purifier_ && query.perturbation > 0.95 * epsilon_;
}

double Signs::weight_of(const Track& track, const Anchor& query) const {
  if (track.anchors.empty()) {
    return 0;
  }
  if (is_fully_perturbed(query) || probes_both_ways(track.anchors, query, shape_)) {
    return kClearSign;
  }
  bool hardly_differs = false;
  for (const Anchor& earlier : track.anchors) {
    const Changes changes =
        changes_between(earlier, query, thumbnail_shape(shape_).channels, epsilon_);
    if (changes.is_a_step_of_a_search()) {
      return kClearSign;
    }
    hardly_differs = hardly_differs || changes.are_hardly_any();
  }
  // Tints, blends and blocks change plain areas, which an ordinary copy leaves as they are.
  const Misfit misfit =
      misfit_of(picture_in(shape_, *query.image), picture_in(shape_, *track.anchors.front().image));
  if (misfit.on_plains > 0.6 * epsilon_ || misfit.tint > 1.9 * epsilon_) {
    return kClearSign;
  }
  return hardly_differs ? kFaintSign : kOrdinary;
}

bool Signs::excuses(const Track& track, double weight) const {
  constexpr double kByChance = 2;
  return weight < kClearSign && track.signs_of_attack < kByChance &&
         !is_fully_perturbed(track.anchors.front());
}

}  // namespace r2b2
