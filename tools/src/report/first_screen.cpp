#include "report/first_screen.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "attack/counting_oracle.hpp"
#include "data/support/text.hpp"
#include "evaluate/checks.hpp"
#include "evaluate/summary.hpp"
#include "evaluate/tally.hpp"
#include "report/evaluation_words.hpp"
#include "report/measure_sections.hpp"

namespace r2b2 {
namespace {

using Verdicts = std::vector<EvaluationSummary::Verdict>;
using Lines = std::vector<std::string>;

Verdicts at_epsilon(Verdicts verdicts, double epsilon) {
  std::erase_if(verdicts, [&](const auto& verdict) { return verdict.epsilon != epsilon; });
  return verdicts;
}

/// Of the images that the model gets right, the share that it keeps under attack.
double kept_share(const EvaluationSummary::Verdict& verdict) {
  return verdict.clean_accuracy > 0 ? verdict.robust_accuracy / verdict.clean_accuracy : 0;
}

constexpr double kFewKept = 0.25;
constexpr double kMostKept = 0.75;

std::string judgment_of(const EvaluationSummary::Verdict& verdict, const EvaluationSummary& summary,
                        bool remote) {
  if (kept_share(verdict) <= kFewKept) {
    return "not robust";
  }
  if (std::ranges::any_of(summary.checks, [&](const auto& check) {
        return check.name == kWeakRun && check.defense == verdict.defense;
      })) {
    return "perhaps far less robust than it looks, since the attacks were weaker than the standard "
           "suite";
  }
  if (remote) {
    return "perhaps less robust than it looks, since it may remember earlier queries";
  }
  if (kept_share(verdict) < kMostKept) {
    return "partly robust";
  }
  return verdict.low < verdict.clean_accuracy / 2 ? "tested on too few images to be called robust"
                                                  : "largely robust to the attacks that were tried";
}

void add_headline(Page& page, const EvaluationSummary& summary,
                  const EvaluationSummary::Verdict& verdict, bool name_defense, bool remote) {
  const std::string start = name_defense ? with_defense(verdict.defense) + ", t" : "T";
  if (!verdict.voided_by.empty()) {
    page.paragraph(start + "his run can't tell how robust the model is.", Page::Tone::kAlarm);
    return;
  }
  page.paragraph(
      fmt::format(
          "{}he model is {}: it gets {} of the images right under {} attacks, and {} "
          "without.",
          start, judgment_of(verdict, summary, remote), percent(verdict.robust_accuracy),
          verdict.attacker == Attacker::kQueries ? "query" : attacker_name(verdict.attacker),
          percent(clean_of(summary, verdict.defense).accuracy)),
      Page::Tone::kHeadline);
}

/// For the first defense, and for the best of the others.
void add_headlines(Page& page, const EvaluationSummary& summary, const Verdicts& strongest,
                   bool remote) {
  if (strongest.empty()) {
    page.paragraph("This run gives no verdict: none of its attacks is one of the attacker's.",
                   Page::Tone::kAlarm);
    return;
  }
  add_headline(page, summary, strongest.front(),
               strongest.size() > 1 || strongest[0].defense != "none", remote);
  const auto best = std::ranges::max_element(
      strongest.begin() + 1, strongest.end(), {},
      [](const auto& each) { return std::pair(each.voided_by.empty(), each.robust_accuracy); });
  if (best != strongest.end() && (best->voided_by.empty() || strongest[0].voided_by.empty())) {
    add_headline(page, summary, *best, true, remote);
  }
}

std::set<Attacker> attackers_in(const Verdicts& verdicts) {
  std::set<Attacker> attackers;
  for (const auto& verdict : verdicts) {
    attackers.insert(verdict.attacker);
  }
  return attackers;
}

Scoreboard scoreboard_of(const EvaluationPlan& plan, const EvaluationSummary& summary,
                         const Verdicts& verdicts) {
  const auto interval = [&](const auto& figure) {
    return fmt::format("{:.0f} to {:.0f}%{}", 100 * figure.low, 100 * figure.high,
                       plan.is_audit ? ", " + counted(figure.images, "image") : "");
  };
  Scoreboard board{{"defense", "no attack"}, {}};
  for (const Attacker attacker : attackers_in(verdicts)) {
    board.header.push_back(attacker_name(attacker));
  }
  for (const std::string& defense : plan.defenses) {
    std::vector<Scoreboard::Score> scores;
    for (const auto& verdict : verdicts) {
      if (verdict.defense != defense) {
        continue;
      }
      if (scores.empty()) {
        scores.push_back(
            {clean_of(summary, defense).accuracy, interval(clean_of(summary, defense))});
      }
      if (plan.is_audit && verdict.images == 0) {
        scores.push_back({std::nullopt, "no time for a single image", true});
        continue;
      }
      const bool meaningless = !verdict.voided_by.empty();
      scores.push_back(
          {verdict.robust_accuracy, meaningless ? "meaningless" : interval(verdict), meaningless});
    }
    board.rows.emplace_back(defense, scores);
  }
  return board;
}

std::string allowed_change(Norm norm, double epsilon) {
  switch (norm) {
    case Norm::kLinf:
      return fmt::format("shift each pixel by {:.3g}% of its range (epsilon {})", 100 * epsilon,
                         epsilon_text(epsilon));
    case Norm::kL2:
      return fmt::format("change all pixels, by {} in all (the L2 distance)",
                         epsilon_text(epsilon));
    case Norm::kL1:
      return fmt::format("change any pixels, by {} when added up (the L1 distance)",
                         epsilon_text(epsilon));
    case Norm::kL0:
      return fmt::format("recolor any {}", counted(std::llround(epsilon), "pixel"));
    case Norm::kPatch:
      break;
  }
  return fmt::format("paint over one square of {0} by {0} pixels", epsilon_text(epsilon));
}

std::string means_of(Attacker attacker, const Threat& threat) {
  switch (attacker) {
    case Attacker::kQueries:
      return fmt::format(
          "Queries: can only send images, {} in each attack, and sees {}.", threat.queries,
          threat.access == Access::kGradients ? access_name(Threat()) : access_name(threat));
    case Attacker::kSurrogate:
      return "Surrogate: also has a similar model of their own.";
    case Attacker::kWhiteBox:
      break;
  }
  return "White-box: knows the model's weights and its defense.";
}

Lines against_whom(const EvaluationPlan& plan, const Verdicts& verdicts, double epsilon) {
  Lines lines = {fmt::format("An attacker who may {}, to get {}.",
                             allowed_change(plan.threat.norm, epsilon),
                             plan.targeted ? "a label of their choice" : "any wrong label")};
  for (const Attacker attacker : attackers_in(verdicts)) {
    lines.push_back(means_of(attacker, plan.threat));
  }
  return lines;
}

Lines how_sure(const EvaluationPlan& plan) {
  return {
      fmt::format("The sample is {}{}. Under each figure is its 95% interval: the range to "
                  "expect on more such images.",
                  sample_text(plan),
                  plan.correct_only ? ", and has only images that the model gets right"
                  : plan.is_audit   ? ", and each verdict has as many of the first as time allowed"
                                    : "")};
}

/// The checks that void a verdict come first, and only the first of each name is kept.
std::vector<EvaluationSummary::Check> by_weight(std::vector<EvaluationSummary::Check> checks) {
  std::stable_partition(checks.begin(), checks.end(),
                        [](const auto& check) { return !check.voids.empty(); });
  std::set<std::string> names;
  std::erase_if(checks, [&](const auto& check) { return !names.insert(check.name).second; });
  return checks;
}

Lines what_to_distrust(const std::vector<EvaluationSummary::Check>& checks) {
  constexpr std::size_t kMostShown = 3;
  if (checks.empty()) {
    return {"No check found a fault. Still, an attack that was not tried may do better."};
  }
  Lines lines;
  for (std::size_t i = 0; i < std::min(kMostShown, checks.size()); ++i) {
    lines.push_back(checks[i].title);
  }
  lines.back() += checks.size() > kMostShown ? " More is under Checks." : " See Checks, below.";
  return lines;
}

Lines how_to_harden(const EvaluationPlan& plan, const EvaluationSummary& summary,
                    const EvaluationSummary::Verdict& best) {
  if (kept_share(best) >= kMostKept) {
    return {};
  }
  const auto yields_to_queries = [&](const EvaluationSummary::Verdict& each) {
    return each.attacker == Attacker::kQueries && each.epsilon == best.epsilon &&
           kept_share(each) < kMostKept;
  };
  Lines lines;
  if (plan.threat.norm == Norm::kLinf && plan.defenses == Lines{"none"} &&
      std::ranges::any_of(summary.verdicts, yields_to_queries)) {
    lines.emplace_back(
        "Against queries, fit a defender with r2b2 fit, and test again with --defender.");
  }
  if (plan.threat.norm == Norm::kL2 && summary.certified.empty()) {
    lines.emplace_back("For a proven bound, fine-tune under noise and try --defense smoothing.");
  }
  if (plan.threat.norm != Norm::kLinf) {
    lines.emplace_back("Fine-tune the model on changes of this kind.");
  } else if (best.attacker != Attacker::kQueries || lines.empty()) {
    lines.push_back(fmt::format(
        "{}fine-tune an adversarially trained backbone on adversarial examples of {}.",
        best.attacker == Attacker::kWhiteBox ? "If the weights can be had, " : "For more, ",
        epsilon_text(best.epsilon)));
  }
  return lines;
}

Lines what_next(const EvaluationPlan& plan, const EvaluationSummary& summary,
                const Verdicts& strongest, const std::vector<EvaluationSummary::Check>& checks) {
  constexpr double kWideInterval = 0.2;
  for (const auto& verdict : strongest) {
    if (!verdict.voided_by.empty()) {
      const auto name = &EvaluationSummary::Check::name;
      return {std::ranges::find(checks, verdict.voided_by.front(), name)->advice};
    }
  }
  if (strongest.empty()) {
    return {"Add an attack that only queries, or pass --access gradients."};
  }
  const auto& best = *std::ranges::max_element(strongest, {}, kept_share);
  Lines lines = how_to_harden(plan, summary, best);
  const bool has_gradient_attacks = !counts_pixels(plan.threat.norm);
  if (kept_share(best) > kFewKept && best.attacker != Attacker::kWhiteBox) {
    lines.emplace_back(has_gradient_attacks && !plan.probes.opaque
                           ? "Test a stronger attacker, with more --queries, a --surrogate, or, if "
                             "the model has them, --access gradients."
                           : "Test a stronger attacker, with more --queries.");
  }
  if (kept_share(best) > kFewKept && best.high - best.low > kWideInterval && lines.size() < 2) {
    lines.emplace_back(plan.is_audit ? "Narrow the interval, with more --minutes."
                                     : "Narrow the interval, with more --images.");
  }
  if (const auto worst = worst_corruption(summary);
      worst && worst->second < kMostKept * summary.clean.front().accuracy) {
    lines.push_back(fmt::format(
        "The worst corruption is {}, which leaves {} right. If your images can have it, "
        "add it to the training's augmentation.",
        worst->first, percent(worst->second)));
  }
  if (lines.empty()) {
    lines.emplace_back(
        "Keep it so: compare each new model with r2b2 report OLD NEW --max-drop 0.05.");
  }
  return lines;
}

}  // namespace

void add_first_screen(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary) {
  const double epsilon = std::ranges::max(plan.epsilons);
  const Verdicts verdicts = at_epsilon(summary.verdicts, epsilon);
  const Verdicts strongest = at_epsilon(strongest_verdicts(summary), epsilon);
  const std::vector<EvaluationSummary::Check> checks = by_weight(summary.checks);
  add_headlines(page, summary, strongest, plan.probes.opaque);
  if (!verdicts.empty()) {
    page.answer("How robust?", scoreboard_of(plan, summary, verdicts));
  }
  if (!summary.fragility.empty()) {
    page.answer("How fragile?", fragility_sentences(plan, summary));
  }
  page.answer("Against whom?", against_whom(plan, verdicts, epsilon));
  Lines sample = how_sure(plan);
  std::ranges::copy(assumptions_of(plan), std::back_inserter(sample));
  page.answer("How sure?", sample);
  page.answer("What to distrust?", what_to_distrust(checks),
              checks.empty() ? Page::Tone::kPlain : Page::Tone::kWarning);
  page.answer("What to do next?", what_next(plan, summary, strongest, checks));
}

}  // namespace r2b2
