#include "defender/rules.hpp"

#include <algorithm>
#include <opencv2/core.hpp>

#include "state/thumbnail.hpp"

namespace r2b2 {

double Rules::standing(const Anchor& anchor) const {
  /// A wrong label is much harder to get for an image that must also look clean.
  constexpr double kForLookingClean = 5;
  return anchor.sureness + (first_line_.looks_clean(anchor.perturbation) ? kForLookingClean : 0);
}

bool Rules::could_share_a_ball(const Anchor& a, const Anchor& b) const {
  const auto range_of = [](const Anchor& anchor) {
    const auto [least, greatest] = std::ranges::minmax(*anchor.image);
    return greatest - least;
  };
  const int ball = steps_across_a_ball(epsilon_);
  const double largest = cv::norm(*a.image, *b.image, cv::NORM_INF);
  if (largest > ball) {
    return false;
  }
  // Any two dim pictures fit in one ball, so they must also be close relative to their range.
  const int range = std::max(range_of(a), range_of(b));
  return 2 * range > 3 * ball || 4 * largest <= range;
}

/// Age doesn't count, because an attacker can be first.
bool Rules::may_overrule(const Anchor& earlier, const Anchor& query) const {
  // Without a purifier, all that speaks for a query is that it is clearly the smoother of the two.
  constexpr double kClearlySmoother = 0.9;
  // A washed-out image can get a wrong label by any margin, so a query with this margin or more is
  // never overruled.
  constexpr double kSureEnough = 10;
  const bool looks_clean = first_line_.has_purifier()
                               ? first_line_.looks_clean(query.perturbation)
                               : query.perturbation < kClearlySmoother * earlier.perturbation;
  return !looks_clean && query.sureness < kSureEnough && standing(earlier) > standing(query) &&
         could_share_a_ball(earlier, query);
}

const Anchor* Rules::overruling(const Track& track, const Anchor& query) const {
  const Anchor* surest = nullptr;
  for (const Anchor& earlier : track.anchors) {
    if ((surest == nullptr || standing(earlier) > standing(*surest)) &&
        may_overrule(earlier, query)) {
      surest = &earlier;
    }
  }
  return surest != nullptr && surest->answer.label() != query.answer.label() ? surest : nullptr;
}

void Rules::keep(Track& track, Anchor query) const {
  std::vector<Anchor>& anchors = track.anchors;
  if (anchors.size() >= Track::kMostAnchors) {
    // The oldest and the newest stay, so that a flood of confident queries can't evict all others.
    constexpr int kSpared = Track::kMostAnchors / 4;
    anchors.erase(std::ranges::min_element(anchors.begin() + kSpared, anchors.end() - kSpared, {},
                                           [&](const Anchor& each) { return standing(each); }));
  }
  if (*query.image == *track.first) {
    query.image = track.first;
  }
  anchors.push_back(std::move(query));
}

const Answer* scores_shown_for(const Track& track, int label) {
  const auto found = std::ranges::find_if(
      track.anchors, [&](const Anchor& anchor) { return anchor.answer.label() == label; });
  return found == track.anchors.end() ? nullptr : &found->answer;
}

}  // namespace r2b2
