// The checks of how the attacks fared: the signs of a false result that Carlini et al. (2019) list.

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "data/support/text.hpp"
#include "evaluate/checks.hpp"

namespace r2b2 {
namespace {

/// A difference between two shares that is too small to mention.
double slack_of(const Standing& standing) { return std::max(0.03, standing.share(2)); }

/// How many of `images` are not among `others`.
double only_in(const std::set<int>& images, const std::set<int>& others) {
  return static_cast<double>(
      std::ranges::count_if(images, [&](int id) { return !others.contains(id); }));
}

/// A sign test at two standard deviations, on the images where two attacks disagree.
bool is_beyond_luck(double wins, double losses) {
  return wins - losses > 2 * std::sqrt(wins + losses);
}

void check_scores_help(const Tally& tally, const Standing& standing, Checks& checks) {
  std::map<Uses, const CellTally*> strongest;
  for (const CellTally* each : standing.cells) {
    const CellTally*& best = strongest[each->uses];
    best = best != nullptr && best->cell.fooled >= each->cell.fooled ? best : each;
  }
  if (tally.plan.cascade || !strongest.contains(Uses::kScores) ||
      !strongest.contains(Uses::kLabel)) {
    return;
  }
  const CellTally& by_scores = *strongest[Uses::kScores];
  const CellTally& by_label = *strongest[Uses::kLabel];
  if (by_label.cell.robust_accuracy >= by_scores.cell.robust_accuracy - slack_of(standing) ||
      !is_beyond_luck(only_in(by_scores.withstood, by_label.withstood),
                      only_in(by_label.withstood, by_scores.withstood))) {
    return;
  }
  checks.push_back(
      {.name = "labels-beat-scores",
       .title = "Attacks that ignore the scores did better than those that use them.",
       .message = fmt::format("Against {} at epsilon {:.4g}, {} ignores scores and still beats "
                              "every attack that uses them. The defense may hide or falsify "
                              "scores: go by the worst case, not by those attacks.",
                              standing.defense, standing.epsilon, by_label.cell.attack),
       .defense = standing.defense,
       .epsilon = standing.epsilon});
}

/// Only confirmed examples count for the weaker attackers. A success that came from lucky noise or
/// from poisoning a defense's state is not an input that gradients should have found.
void check_gradients_help(const Standing& white_box, Checks& checks) {
  std::set<int> by_gradients;
  std::set<int> by_weaker;
  std::set<int> spared_the_weaker;
  std::set<int> met_gradients;
  for (const CellTally* cell : white_box.cells) {
    const bool weaker = cell->attacker != Attacker::kWhiteBox;
    for (const auto& [id, trial] : cell->trials) {
      if (trial->outcome == Trial::Outcome::kFooled && (!weaker || trial->example.confirmed)) {
        (weaker ? by_weaker : by_gradients).insert(id);
      } else if (trial->outcome == Trial::Outcome::kWithstood) {
        (weaker ? spared_the_weaker : met_gradients).insert(id);
      }
    }
  }
  std::erase_if(by_weaker, [&](int id) { return !met_gradients.contains(id); });
  const double wins = only_in(by_weaker, by_gradients);
  std::erase_if(by_gradients, [&](int id) { return !spared_the_weaker.contains(id); });
  if (white_box.share(static_cast<std::size_t>(wins)) <= slack_of(white_box)) {
    return;
  }
  const bool voids =
      !white_box.images.empty() && is_beyond_luck(wins, only_in(by_gradients, by_weaker));
  checks.push_back(
      {.name = "weaker-attacker-wins",
       .title = "An attacker without the weights succeeded where one with them failed.",
       .message = fmt::format(
           "Against {} at epsilon {:.4g}, a weaker attacker fooled the model on {} on which every "
           "attack with gradients failed. The gradients may be masked, and a better white-box "
           "attack would then fool it on more.",
           white_box.defense, white_box.epsilon, counted(std::lround(wins), "image")),
       .advice = "Run --attack standard, on a copy of the model without steps that hide "
                 "gradients, such as rounding.",
       .defense = white_box.defense,
       .epsilon = white_box.epsilon,
       .voids = voids ? std::vector{Attacker::kWhiteBox} : std::vector<Attacker>()});
}

void check_flat_gradients(const Standing& white_box, Checks& checks) {
  const auto flat = std::ranges::count_if(white_box.images, [&](int id) {
    return std::ranges::all_of(white_box.cells, [&](const CellTally* cell) {
      const auto& seen = cell->trials.at(id)->gradients;
      return cell->uses != Uses::kGradients || (seen && (seen->flat || seen->saturated));
    });
  });
  if (flat == 0) {
    return;
  }
  const bool voids = too_many_in_doubt(flat, white_box.images.size());
  checks.push_back(
      {.name = "flat-gradients",
       .title = "The model's gradients don't move, which blinds the attacks.",
       .message = fmt::format(
           "Against {} at epsilon {:.4g}, the gradients don't move: they are flat, all zero, on {} "
           "of the {} that withstood. Attacks that follow gradients are blind there, so the model "
           "may be far less robust than it looks.",
           white_box.defense, white_box.epsilon, flat,
           counted(std::ssize(white_box.images), "image")),
       .advice = "Evaluate a copy of the model that returns its logits, without steps that hide "
                 "gradients, such as rounding.",
       .defense = white_box.defense,
       .epsilon = white_box.epsilon,
       .voids = voids ? std::vector{Attacker::kWhiteBox} : std::vector<Attacker>()});
}

/// Warns if Square fooled images that the gradient stages did not, as AutoAttack itself does.
void check_square_stage(const Standing& white_box, Checks& checks) {
  constexpr double kTolerated = 0.002;
  std::size_t found = 0;
  for (const CellTally* cell : white_box.cells) {
    found += std::ranges::count_if(cell->trials, [](const auto& each) {
      return each.second->outcome == Trial::Outcome::kFooled && each.second->gradients &&
             each.second->gradients->found_by_square;
    });
  }
  if (white_box.share(found) > kTolerated) {
    checks.push_back(
        {.name = "square-beats-gradients",
         .title = "AutoAttack's last stage succeeded without gradients, where they had failed.",
         .message = fmt::format(
             "Against {} at epsilon {:.4g}, AutoAttack's Square stage fooled the model on {} "
             "that its gradient stages had left. The gradients may be masked.",
             white_box.defense, white_box.epsilon,
             counted(static_cast<std::int64_t>(found), "image")),
         .advice =
             "Evaluate a copy of the model without steps that hide gradients, such as rounding.",
         .defense = white_box.defense,
         .epsilon = white_box.epsilon});
  }
}

/// A radius at which most models are fooled on some images. Below it, it is plausible that no
/// attack succeeds.
double telling_radius(Norm norm) {
  switch (norm) {
    case Norm::kLinf:
      return 0.03;
    case Norm::kL2:
      return 0.5;
    case Norm::kL1:
      return 12;
    case Norm::kL0:
    case Norm::kPatch:
      break;
  }
  return 4;
}

enum class Growth { kAsExpected, kDoubtful, kMissing };

Growth growth_between(const Tally& tally, const Standing& smaller, const Standing& larger) {
  constexpr std::size_t kFewestStanding = 5;
  /// With evenly spread margins, the chance is under 1% that this many images are fooled within the
  /// smaller radius and none between the two radii.
  constexpr std::size_t kTellingFallen = 7;
  const double regained = only_in(larger.images, smaller.images);
  if (is_beyond_luck(regained, only_in(smaller.images, larger.images))) {
    return Growth::kMissing;
  }
  const double robust = larger.share(larger.images.size());
  if (robust > smaller.share(smaller.images.size()) + slack_of(larger)) {
    return Growth::kDoubtful;
  }
  if (larger.epsilon < 2 * smaller.epsilon || larger.images.size() < smaller.images.size() ||
      larger.images.size() < kFewestStanding || robust <= slack_of(larger)) {
    return Growth::kAsExpected;
  }
  const std::size_t fallen = smaller.correct - smaller.images.size();
  if (larger.epsilon < telling_radius(tally.plan.threat.norm)) {
    return fallen >= kTellingFallen ? Growth::kDoubtful : Growth::kAsExpected;
  }
  return fallen >= kTellingFallen ? Growth::kMissing : Growth::kDoubtful;
}

void check_growth(const Tally& tally, const Standing& larger, Checks& checks) {
  Growth worst = Growth::kAsExpected;
  double from = 0;
  for (const Standing& smaller : tally.standings) {
    if (smaller.attacker == larger.attacker && smaller.defense == larger.defense &&
        smaller.epsilon < larger.epsilon) {
      if (const Growth growth =
              growth_between(tally, smaller.beside(larger), larger.beside(smaller));
          growth > worst) {
        worst = growth;
        from = smaller.epsilon;
      }
    }
  }
  if (worst == Growth::kAsExpected) {
    return;
  }
  checks.push_back(
      {.name = "no-growth-with-epsilon",
       .title = "Larger changes fooled the model no more often than smaller ones.",
       .message = fmt::format("Against {}, success doesn't grow from epsilon {:.4g} to {:.4g}. The "
                              "attacks may be failing for another reason than robustness.",
                              larger.defense, from, larger.epsilon),
       .advice = "Try more --queries, or a stronger attacker with --access gradients.",
       .defense = larger.defense,
       .epsilon = larger.epsilon,
       .voids =
           worst == Growth::kMissing ? std::vector{larger.attacker} : std::vector<Attacker>()});
}

/// From an L-infinity radius of 0.5 on, every ball contains the mid-gray image. That image has one
/// label, so at most one class can be robust.
void check_gray_bound(const Tally& tally, const Standing& standing, Checks& checks) {
  const EvaluationPlan& plan = tally.plan;
  if (plan.threat.norm != Norm::kLinf || standing.epsilon < 0.5 || plan.targeted) {
    return;
  }
  std::set<int> labels;
  for (const int id : standing.images) {
    labels.insert(standing.cells.front()->trials.at(id)->label);
  }
  if (labels.size() > 1) {
    checks.push_back(
        {.name = "impossible-figure",
         .title = "No model can be as robust as this one seems.",
         .message = fmt::format(
             "Against {} at epsilon {:.4g}, images of {} classes withstood. Each can be turned "
             "into the same gray image, so at most one class can, and the attacks failed.",
             standing.defense, standing.epsilon, labels.size()),
         .advice = "Try more --queries, or a stronger attacker with --access gradients.",
         .defense = standing.defense,
         .epsilon = standing.epsilon,
         .voids = attackers_of(plan)});
  }
}

void check_defense_helps(const Tally& tally, const Standing& defended, Checks& checks) {
  const auto bare = std::ranges::find_if(tally.standings, [&](const Standing& other) {
    return other.defense == "none" && other.attacker == defended.attacker &&
           other.epsilon == defended.epsilon;
  });
  const auto is_whole = [](const CellTally* cell) { return cell->missing == 0; };
  if (bare == tally.standings.end() || !std::ranges::all_of(defended.cells, is_whole)) {
    return;
  }
  const double lost = only_in(bare->beside(defended).images, defended.images);
  const double gained = only_in(defended.beside(*bare).images, bare->images);
  if (is_beyond_luck(lost, gained)) {
    checks.push_back(
        {.name = "defense-backfires",
         .title = "The model holds better without a defense.",
         .message = fmt::format("At epsilon {:.4g}, {} loses {} that the bare model holds, and "
                                "gains {}.",
                                defended.epsilon, defended.defense,
                                counted(std::lround(lost), "image"), gained),
         .advice = "Try a larger budget of --queries too. Fit a kit to this model: r2b2 fit.",
         .defense = defended.defense,
         .epsilon = defended.epsilon});
  }
}

}  // namespace

void check_attacks(const Tally& tally, Checks& checks) {
  const Attacker strongest = attackers_of(tally.plan).back();
  for (const Standing& standing : tally.standings) {
    if (standing.attacker == Attacker::kQueries) {
      check_scores_help(tally, standing, checks);
    }
    if (used_gradients(standing)) {
      check_flat_gradients(standing, checks);
      check_square_stage(standing, checks);
      check_gradients_help(standing, checks);
    }
    if (standing.attacker == strongest) {
      check_growth(tally, standing, checks);
      check_gray_bound(tally, standing, checks);
      check_defense_helps(tally, standing, checks);
    }
  }
}

}  // namespace r2b2
