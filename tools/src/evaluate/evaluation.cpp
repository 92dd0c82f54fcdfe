#include "evaluate/evaluation.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <set>

#include "data/formats/npy.hpp"
#include "data/support/thread_pool.hpp"
#include "evaluate/audit.hpp"
#include "evaluate/logit_scale.hpp"
#include "evaluate/probes.hpp"
#include "evaluate/same_endpoint.hpp"
#include "evaluate/schedule.hpp"

namespace r2b2 {
namespace {

AttackResources resources_for(const Dataset& data, const EvaluationOptions& options) {
  if (options.autoencoder && options.autoencoder->image_shape() != data.shape) {
    throw InputError(fmt::format("the VAE is for {} images, but those of {} are {}",
                                 to_string(options.autoencoder->image_shape()), data.name,
                                 to_string(data.shape)));
  }
  AttackResources resources{options.autoencoder, options.surrogate_gradient, other_image_from(data),
                            options.surrogates};
  for (const std::shared_ptr<Classifier>& surrogate : options.surrogates) {
    if (options.surrogate_kit) {
      DefenderOptions like_the_defenders = defender_options(options);
      like_the_defenders.kit = *options.surrogate_kit;
      like_the_defenders.seed = Rng(options.run.seed).split("attacker's kit").bits();
      resources.defended_surrogates.push_back(behind_first_line(surrogate, like_the_defenders));
    }
  }
  return resources;
}

std::vector<Matchup> plan_matchups(const TrialRunner& runner) {
  const EvaluationOptions& options = runner.options;
  const AttackResources resources = resources_for(runner.data, options);
  std::vector<Matchup> matchups;
  std::set<std::string> names;
  for (const std::string& spec : options.defenses) {
    const DefenseStack defense(spec);
    if (!names.insert(defense.name()).second) {
      throw InputError(fmt::format("defense has {} twice", defense.name()));
    }
    if (options.shared_state && defense.traits().told_label) {
      throw InputError(
          fmt::format("{} is told one image's label, so it has no state to share", defense.name()));
    }
    std::ignore = runner.fresh(defense, 0, Rng(0));
    matchups.push_back({defense, plan_attacks(options, defense, resources)});
    std::erase_if(matchups.back().attacks, [&](const PlannedAttack& attack) {
      return attack.uses == Uses::kGradients && !runner.model->has_gradients();
    });
  }
  if (matchups.empty()) {
    throw InputError("there is no defense to evaluate. Name at least 'none'.");
  }
  return matchups;
}

/// Notes which images were taken, and has their clean answers reviewed.
void describe_data(EvaluationPlan& plan, const TrialRunner& runner, const ChosenImages& chosen,
                   const DataCheck& check) {
  std::vector<int> labels;
  labels.reserve(chosen.images.size());
  for (const ChosenImage& image : chosen.images) {
    labels.push_back(image.label);
  }
  plan.sources.resize(chosen.images.size());
  run_jobs(chosen.images.size(), runner.options.run.jobs, runner.options.run.monitor, "",
           [&](std::size_t i) { plan.sources[i] = source_of(runner.data, chosen.images[i].id); });
  plan.sample = chosen.sample;
  plan.class_counts = {count_by_class(labels, *runner.model),
                       count_by_class(runner.data.labels, *runner.model)};
  plan.label_note = check.label_note;
  plan.assumed = check.assumed;
  plan.unreadable = runner.data.unreadable;
  plan.other_files = runner.data.passed_over;
  // The defense that costs the least accuracy says the most about the bare model.
  const auto best = std::ranges::max_element(
      plan.clean, {}, [](const auto& entry) { return entry.second.correct.size(); });
  CleanAnswers answers;
  for (const auto& [id, answer] : best->second.answers) {
    answers.emplace(id, answer.label);
  }
  for (const std::vector<std::string>& warnings : {check.review(answers), chosen.warnings}) {
    plan.warnings.insert(plan.warnings.end(), warnings.begin(), warnings.end());
  }
}

/// Says how long the attacks may take, if that is long. `seconds` is for one query of each defense.
void forecast(const EvaluationOptions& options, const std::vector<Matchup>& matchups,
              const std::vector<CleanResult>& streams, const std::vector<double>& seconds) {
  constexpr double kLongMinutes = 10;
  constexpr double kPassesOfAFewQueries = 10;
  constexpr double kPassesWithGradients = 3000;
  double minutes = 0;
  for (std::size_t i = 0; i < matchups.size(); ++i) {
    for (const PlannedAttack& attack : matchups[i].attacks) {
      const double passes = !only_queries(attack.uses)  ? kPassesWithGradients
                            : attack.only_first_queries ? kPassesOfAFewQueries
                                                        : options.threat.queries;
      minutes += passes * seconds[i] *
                 static_cast<double>(streams[i].correct.size() * options.epsilons.size()) / 60;
    }
  }
  if (minutes /= thread_count(options.run.jobs); minutes > kLongMinutes) {
    options.run.monitor.message(fmt::format(
        "If the images hold, this run may take {:.0f} minutes. 'r2b2 audit' gives a verdict in 5.",
        minutes));
  }
}

EvaluationPlan plan_of(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                       const ChosenImages& chosen, const DataCheck& check, bool is_audit) {
  const EvaluationOptions& options = runner.options;
  EvaluationPlan plan{.dataset = runner.data.name,
                      .classes = class_names(runner.data, *runner.model),
                      .threat = options.threat,
                      .epsilons = options.epsilons,
                      .targeted = !options.images.target.empty(),
                      .cascade = options.cascade,
                      .correct_only = options.images.correct_only,
                      .passed_over = chosen.passed_over,
                      .has_surrogates = !options.surrogates.empty(),
                      .is_audit = is_audit};
  for (const ChosenImage& image : chosen.images) {
    plan.images.push_back(image.id);
  }
  std::vector<CleanResult> streams(matchups.size());
  std::vector<double> seconds(matchups.size());
  // A run on the bare model alone has no other stream to give the other threads.
  const bool is_bare = matchups.size() == 1 && matchups.front().defense.name() == "none";
  const int jobs = is_bare && !options.opaque_model ? thread_count(options.run.jobs) : 1;
  run_jobs(matchups.size(), options.run.jobs, options.run.monitor, "defenses tried on clean images",
           [&](std::size_t i) {
             const auto start = std::chrono::steady_clock::now();
             streams[i] = runner.clean_stream(matchups[i].defense, chosen.images, jobs);
             seconds[i] =
                 jobs *
                 std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() /
                 static_cast<double>(chosen.images.size());
           });
  if (!is_audit) {
    forecast(options, matchups, streams, seconds);
  }
  for (std::size_t i = 0; i < matchups.size(); ++i) {
    const std::string& name = matchups[i].defense.name();
    plan.defenses.push_back(name);
    plan.clean[name] = streams[i];
    for (const double epsilon : options.epsilons) {
      for (const PlannedAttack& attack : matchups[i].attacks) {
        plan.cells.push_back({{attack.name, name, epsilon}, attack.uses});
      }
    }
    const auto is_white_box = [](const auto& attack) { return attack.uses == Uses::kGradients; };
    if (std::ranges::any_of(matchups[i].attacks, is_white_box) &&
        runner.has_random_gradients(matchups[i].defense, chosen.images)) {
      plan.random.push_back(name);
    }
  }
  describe_data(plan, runner, chosen, check);
  plan.probes = probe_model(runner, matchups, chosen, plan);
  plan.probes.gradient_note = check.gradient_note;
  return plan;
}

/// The first answer settles the scale of the logits, so it must not be left to a race of threads.
/// An opaque model is spared the query.
void settle_scale(const TrialRunner& runner) {
  require_fit(runner.data, *runner.model);
  try {
    if (!runner.options.opaque_model) {
      runner.model->classify(runner.data.image(0));
    }
  } catch (const ModelError&) {
    return;  // The run will meet this failure, and count it.
  }
}

/// Makes the matchups follow the stored plan, which another release may have written.
void follow(const EvaluationPlan& plan, std::vector<Matchup>& matchups) {
  for (Matchup& matchup : matchups) {
    matchup.attacks = attacks_in(plan, matchup.defense, matchup.attacks);
    matchup.random = std::ranges::count(plan.random, matchup.defense.name()) > 0;
  }
}

}  // namespace

EvaluationRecord run_evaluation(const std::shared_ptr<Classifier>& given, const Dataset& data,
                                EvaluationOptions options, const DataCheck& check,
                                const Provenance& provenance,
                                const std::optional<AuditLimits>& audit) {
  constexpr std::size_t kExampleImages = 24;
  const std::shared_ptr<Classifier> model = at_an_ordinary_scale(given, options.run.monitor);
  const TrialRunner runner{model, data, options};
  settle_scale(runner);
  std::vector<Matchup> matchups = plan_matchups(runner);
  ImageSelection selection = options.images;
  if (audit) {
    selection.count = std::min(selection.count, kFirstImagesOfAnAudit);
    for (Matchup& matchup : matchups) {
      order_for_an_audit(matchup.attacks, options, matchup.defense);
    }
  }
  const ChosenImages chosen = choose_images(data, *model, selection, options.run, check);
  options.run.checksums.insert_or_assign("images", chosen.checksum);
  const auto make_plan = [&] {
    EvaluationPlan plan = plan_of(runner, matchups, chosen, check, audit.has_value());
    plan.further_images = audit ? further_images_for(runner, chosen) : std::vector<int>();
    return plan;
  };
  // A resumed run keeps its plan, and with it the clean answers that it began with.
  EvaluationFolder folder(options.run, provenance, make_plan,
                          audit ? RunKind::kAudit : RunKind::kEvaluate);
  if (folder.resumed()) {
    require_same_endpoint(runner, folder.record());
  }
  for (const ChosenImage& image :
       std::span(chosen.images).first(std::min(kExampleImages, chosen.images.size()))) {
    folder.write(clean_file(image.id), to_npy(data.image(image.id)));
  }
  follow(folder.record().plan, matchups);
  if (audit) {
    run_audit(runner, matchups, folder, *audit);
  } else {
    run_trials(runner, matchups, chosen, folder);
    run_measures(runner, matchups, chosen, folder);
  }
  return settled(folder.finish());
}

}  // namespace r2b2
