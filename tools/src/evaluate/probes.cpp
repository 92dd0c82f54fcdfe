#include "evaluate/probes.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "data/image/pixels.hpp"
#include "data/support/thread_pool.hpp"
#include "defense/separation.hpp"
#include "evaluate/baseline.hpp"
#include "evaluate/harm.hpp"

namespace r2b2 {
namespace {

/// A margin this large arises only from the log-probability floor that stands for a probability of
/// 0.
constexpr double kSaturatedMargin = 9e3;

struct ProbedImage {
  bool answered = false;
  bool flat = false;
  bool random = false;
};

/// Whether the margins differ by more than a device's rounding error.
bool scores_differ(const Answer& first, const Answer& second) {
  constexpr double kRounding = 1e-3;
  if (second.rejected()) {
    return false;
  }
  const double margin = first.margin(first.label());
  return std::abs(second.margin(first.label()) - margin) > kRounding * std::max(1.0, margin);
}

/// Whether noise of this size leaves the margin exactly unchanged in every draw that keeps the
/// label.
bool ignores_noise(Classifier& model, const Image& image, const Answer& clean, double size,
                   Rng rng) {
  // Half-precision scores sometimes stay unchanged by chance, but not over this many draws.
  constexpr int kDraws = 8;
  const int label = clean.label();
  int unmoved = 0;
  for (int left = kDraws; left > 0 && 2 * (unmoved + left) >= kDraws; --left) {
    Image noise(image.shape);
    std::generate(noise.pixels.begin(), noise.pixels.end(), [&] { return rng.sign(); });
    const Answer answer = model.classify(clamp_to_unit(add_scaled(image, size, noise)));
    if (answer.label() == label) {
      if (answer.margin(label) != clean.margin(label)) {
        return false;
      }
      ++unmoved;
    }
  }
  return 2 * unmoved >= kDraws;
}

ProbedImage probe_image(const TrialRunner& runner, int id) {
  // Below this, rounding alone may hold a sound model's scores still.
  constexpr double kLeastNoise = 8.0 / 255;
  const EvaluationOptions& options = runner.options;
  const double size = std::max(
      kLeastNoise, options.threat.norm == Norm::kLinf ? std::ranges::max(options.epsilons) : 0.0);
  Classifier& model = *runner.model;
  try {
    const Image image = runner.data.image(id);
    const Answer clean = model.classify(image);
    if (clean.rejected()) {
      return {};
    }
    ProbedImage found{.answered = true, .random = scores_differ(clean, model.classify(image))};
    if (options.threat.access != Access::kLabel) {
      const Rng rng = Rng(options.run.seed).split("probe").split(id);
      found.flat = clean.margin(clean.label()) > kSaturatedMargin ||
                   ignores_noise(model, image, clean, size, rng);
    }
    return found;
  } catch (const ModelError&) {
    return {};  // The attacks will meet this failure, and count it.
  }
}

void probe_scores(const TrialRunner& runner, const ChosenImages& chosen, Probes& probes) {
  constexpr std::size_t kMostImages = 100;
  std::vector<ProbedImage> found(std::min(kMostImages, chosen.images.size()));
  const auto id_of = [&](std::size_t i) {
    return chosen.images[i * chosen.images.size() / found.size()].id;
  };
  run_jobs(found.size(), runner.options.run.jobs, runner.options.run.monitor, "",
           [&](std::size_t i) { found[i] = probe_image(runner, id_of(i)); });
  for (std::size_t i = 0; i < found.size(); ++i) {
    if (found[i].answered) {
      probes.probed.push_back(id_of(i));
    }
    if (found[i].flat) {
      probes.flat.push_back(id_of(i));
    }
    probes.random = probes.random || found[i].random;
  }
}

/// Finds flat scores from the clean answers alone, with no further query. Scores are flat where
/// they are saturated, or the same for every image.
void read_clean_scores(const CleanResult& clean, Probes& probes) {
  constexpr std::size_t kNoCoincidence = 5;
  std::set<double> margins;
  for (const auto& [id, answer] : clean.answers) {
    margins.insert(answer.margin);
  }
  // Normalizing the same scores in another order may round them differently.
  const bool alike =
      clean.answers.size() >= kNoCoincidence && *margins.rbegin() - *margins.begin() < 1e-5;
  for (const auto& [id, answer] : clean.answers) {
    probes.probed.push_back(id);
    if (alike || answer.margin > kSaturatedMargin) {
      probes.flat.push_back(id);
    }
  }
}

/// Whether the defense faces an attack of the table for which `holds` is true.
bool faces(const Matchup& matchup, bool (*holds)(const AttackEntry&)) {
  return std::ranges::any_of(matchup.attacks, [&](const PlannedAttack& attack) {
    const std::string name = Spec::parse(attack.name).name;
    return std::ranges::any_of(attack_table(), [&](const AttackEntry& entry) {
      return entry.name == name && holds(entry);
    });
  });
}

}  // namespace

Probes probe_model(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                   const ChosenImages& chosen, const EvaluationPlan& plan) {
  Probes probes{.opaque = runner.options.opaque_model};
  for (const ChosenImage& image : chosen.images) {
    probes.labels.push_back(image.label);
  }
  for (const Matchup& matchup : matchups) {
    const DefenseStack& defense = matchup.defense;
    probes.left_out[defense.name()] =
        standard_attacks_left_out(runner.options, defense, matchup.attacks);
    if (defense.traits().has_first_line && runner.options.kit.moves) {
      probes.with_moves.push_back(defense.name());
    }
    if (defense.traits().told_label) {
      probes.told_label.push_back(defense.name());
    }
    if (defense.traits().has_first_line && runner.options.kit.purifier && plan.has_surrogates &&
        !faces(matchup, [](const AttackEntry& entry) { return entry.needs_defended_surrogates; })) {
      probes.recipe_unused.push_back(defense.name());
    }
    if (faces(matchup, [](const AttackEntry& entry) { return entry.adapted_to.random; })) {
      probes.noise_averaged.push_back(defense.name());
    }
    if (const auto baseline = baseline_of(runner, defense, chosen, plan.clean.at(defense.name()))) {
      probes.baselines.emplace(defense.name(), *baseline);
    }
  }
  probe_harm(runner, matchups, chosen, plan, probes);
  if (plan.threat.norm == Norm::kLinf) {
    const auto overlap = find_overlap(runner.data, std::ranges::max(plan.epsilons));
    probes.overlap = overlap ? overlap->text() : "";
  }
  if (!probes.opaque) {
    probe_scores(runner, chosen, probes);
  } else if (runner.options.threat.access != Access::kLabel) {
    read_clean_scores(plan.clean.at(plan.defenses.front()), probes);
  }
  return probes;
}

}  // namespace r2b2
