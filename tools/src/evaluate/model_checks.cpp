// The checks of the model and the sample, which rest on the clean answers and the probes.

#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "data/support/text.hpp"
#include "evaluate/checks.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

/// On fewer images, a sound model may tie with one constant answer by bad luck.
constexpr int kEnoughToCompare = 10;

/// A result folder without probes holds labels only for the images that were attacked. If all of
/// those are of one class, no image shows that the model beats always answering that class.
std::optional<Baseline> baseline_from_trials(const Tally& tally, const std::string& defense) {
  std::set<int> labels;
  std::set<int> images;
  for (const CellTally& cell : tally.cells) {
    for (const auto& [id, trial] : cell.trials) {
      if (cell.cell.defense == defense) {
        labels.insert(trial->label);
        images.insert(id);
      }
    }
  }
  if (labels.size() != 1 || std::ssize(images) < kEnoughToCompare ||
      images.size() < tally.plan.clean.at(defense).correct.size()) {
    return std::nullopt;
  }
  const double accuracy = tally.clean_accuracy(defense);
  return {{static_cast<int>(tally.plan.images.size()), accuracy, *labels.begin(), accuracy, true}};
}

std::optional<Baseline> baseline_for(const Tally& tally, const std::string& defense) {
  const Probes& probes = tally.plan.probes;
  if (probes.labels.empty()) {
    return baseline_from_trials(tally, defense);
  }
  const auto found = probes.baselines.find(defense);
  return found == probes.baselines.end() ? std::nullopt : std::optional(found->second);
}

bool is_no_better(const Baseline& baseline, bool was_fooled) {
  if (baseline.share == 1) {
    // All images are of one class, so no model beats the constant answer. It is enough that the
    // model ever gave another label.
    return baseline.constant && !was_fooled;
  }
  return baseline.accuracy <= baseline.share + 1e-9 &&
         (baseline.constant || baseline.images >= kEnoughToCompare);
}

void check_majority(const Tally& tally, const std::string& defense, Checks& checks) {
  const auto baseline = baseline_for(tally, defense);
  const bool was_fooled = std::ranges::any_of(tally.cells, [&](const CellTally& cell) {
    return cell.cell.defense == defense && cell.cell.fooled > 0;
  });
  if (!baseline || !is_no_better(*baseline, was_fooled)) {
    return;
  }
  checks.push_back(
      {.name = "majority-class",
       .title = "The model does no better than giving one answer to every image.",
       .message = fmt::format(
           "With the defense {}, clean accuracy over {} is {}, no better than the {} of always "
           "answering the most common class, '{}'. One constant answer can't be fooled, so robust "
           "accuracy means nothing here.",
           defense, counted(baseline->images, "image"), percent(baseline->accuracy),
           percent(baseline->share), printable(tally.plan.classes.at(baseline->commonest))),
       .advice = "Check the model, its labels and the defense on images of every class, with "
                 "--sample balanced.",
       .defense = defense,
       .voids = attackers_of(tally.plan)});
}

void check_chance(const Tally& tally, const std::string& defense, Checks& checks) {
  constexpr double kNear = 0.1;
  constexpr int kEnoughToVoid = 20;
  const EvaluationPlan& plan = tally.plan;
  const double chance = 1 / static_cast<double>(plan.classes.size());
  const double accuracy = tally.clean_accuracy(defense);
  const auto images = static_cast<int>(plan.images.size());
  const auto correct = static_cast<int>(plan.clean.at(defense).correct.size());
  // A few unlucky images are no sign if the baseline's larger sample put the model well above
  // chance.
  const auto wider = plan.probes.baselines.find(defense);
  if (accuracy > chance + kNear || (wider != plan.probes.baselines.end() &&
                                    wider->second.accuracy > chance + kNear && correct > 0)) {
    return;
  }
  const bool could_be_guessing =
      images >= kEnoughToVoid && wilson_interval(correct, images).first <= chance;
  checks.push_back(
      {.name = "near-chance",
       .title = "Even without an attack, the model does little better than guessing.",
       .message = fmt::format("Clean accuracy with the defense {} is {}, near chance or below, so "
                              "robust accuracy says little.",
                              defense, percent(accuracy)),
       .advice = "Check the labels and the preprocessing that the model expects.",
       .defense = defense,
       .voids = could_be_guessing ? attackers_of(plan) : std::vector<Attacker>()});
}

void check_sample(const EvaluationPlan& plan, Checks& checks) {
  /// By how much a class's share of the sample must surely exceed its share of the data.
  constexpr double kExcess = 0.25;
  const std::vector<int>& in_data = plan.class_counts.data;
  const auto images = static_cast<int>(plan.images.size());
  // A balanced sample is meant to differ, and a target's class is passed over.
  if (in_data.empty() || images < kEnoughToCompare || plan.sample == "balanced" || plan.targeted) {
    return;
  }
  const double total = std::accumulate(in_data.begin(), in_data.end(), 0.0);
  for (const auto& [label, count] : images_by_label(plan)) {
    const double share = in_data.at(label) / total;
    if (wilson_interval(count, images).first > share + kExcess) {
      checks.push_back(
          {.name = "skewed-sample",
           .title = "The sample doesn't stand for the data.",
           .message = fmt::format("The class '{}' makes up {} of the sample, but {} of the data. "
                                  "The figures and their intervals hold only for such images.",
                                  printable(plan.classes.at(label)),
                                  percent(static_cast<double>(count) / images), percent(share)),
           .advice = "Pass --sample random or --sample balanced."});
      return;
    }
  }
}

void check_flat_scores(const Tally& tally, Checks& checks) {
  const Probes& probes = tally.plan.probes;
  const std::vector<Attacker> misled = attackers_where(tally, [&](const Standing& standing) {
    const auto standing_among = [&](const std::vector<int>& ids) {
      return std::ranges::count_if(ids, [&](int id) { return standing.images.contains(id); });
    };
    return !used_gradients(standing) &&
           too_many_in_doubt(standing_among(probes.flat), standing_among(probes.probed));
  });
  if (misled.empty() && !too_many_in_doubt(probes.flat.size(), probes.probed.size())) {
    return;
  }
  checks.push_back(
      {.name = "flat-scores",
       .title = "The model's scores don't move, which blinds the attacks.",
       .message = fmt::format(
           "The model's scores don't move when the image does, on {} of {}: they are flat, as "
           "those "
           "of a saturated softmax or of one-hot rows are. Attacks that follow scores are blind "
           "there, so the model may be far less robust than it looks.",
           probes.flat.size(), counted(std::ssize(probes.probed), "image")),
       .advice = "Evaluate a copy of the model that returns its logits. If attackers get only "
                 "labels, pass --access label.",
       .voids = misled});
}

void check_randomness(const Tally& tally, Checks& checks) {
  const Probes& probes = tally.plan.probes;
  if (!probes.random) {
    return;
  }
  checks.push_back(
      {.name = "random-model",
       .title = "The model answers at random, which confuses the attacks.",
       .message = "The model is random, not deterministic: it gave one image different scores. "
                  "That misleads attacks which don't average their queries, and lets others "
                  "succeed by luck.",
       .advice = "Switch the randomness off, as eval mode does for dropout. If it is meant, pass "
                 "--attack standard,square-averaged.",
       .voids = attackers_where(tally, [&](const Standing& standing) {
         return !standing.images.empty() && !used_gradients(standing) &&
                std::ranges::count(probes.noise_averaged, standing.defense) == 0;
       })});
}

}  // namespace

void check_model(const Tally& tally, Checks& checks) {
  for (const std::string& defense : tally.plan.defenses) {
    check_majority(tally, defense, checks);
    check_chance(tally, defense, checks);
  }
  check_flat_scores(tally, checks);
  check_randomness(tally, checks);
  check_sample(tally.plan, checks);
}

}  // namespace r2b2
