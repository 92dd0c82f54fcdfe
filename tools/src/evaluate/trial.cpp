#include "evaluate/trial.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <variant>

#include "data/formats/npy.hpp"
#include "data/support/thread_pool.hpp"
#include "models/kit/move_plan.hpp"

namespace r2b2 {
namespace {

/// Makes a name usable as one path component: an option such as 8/255 contains a slash.
std::string as_folder(const std::string& name) { return join(split(name, "/"), "_"); }

/// Builds a new classifier for each query, and hands it to `after` once it has answered.
class FreshForEachQuery : public Classifier {
 public:
  using Build = std::function<std::shared_ptr<Classifier>(int query)>;

  FreshForEachQuery(const Classifier& like, Build build, std::function<void(Classifier&)> after)
      : Classifier(like.input_shape(), like.classes()),
        build_(std::move(build)),
        after_(std::move(after)) {}

 private:
  std::vector<Answer> answer(std::span<const Image> images) override {
    std::vector<Answer> answers;
    for (const Image& image : images) {
      const std::shared_ptr<Classifier> copy = build_(queries_++);
      answers.push_back(copy->classify(image));
      after_(*copy);
    }
    return answers;
  }

  Build build_;
  std::function<void(Classifier&)> after_;
  std::atomic<int> queries_ = 0;
};

/// A trial from its first query to its record.
class OpenTrial {
 public:
  OpenTrial(const TrialRunner& runner, const CellToRun& cell, const ChosenImage& image)
      : runner_(runner),
        defense_(cell.matchup.defense),
        only_first_queries_(cell.attack.only_first_queries),
        trial_{cell.key(), image.id, image.label, image.target},
        // An attack draws the same random numbers against every defense, so that they compare
        // fairly.
        rng_(Rng(runner.options.run.seed).split(image.id).split(cell.attack.name)),
        own_(cell.shared != nullptr ? nullptr : own_defense(cell.attack)),
        oracle_(cell.shared != nullptr ? *cell.shared : *own_, task_at(cell.epsilon),
                runner.options.run.monitor),
        patience_(cell.patience) {
    oracle_.cut_short_after(patience_.value_or(oracle_.queries_left()));
  }

  [[nodiscard]] bool fooled() const { return oracle_.adversarial().has_value(); }
  BatchMember as_member() { return {&oracle_, rng_.split("attacker")}; }
  void note(const GradientNotes& notes) {
    trial_.gradients = {notes.passes, notes.flat, notes.saturated, notes.found_by_square};
  }
  void fail(const ModelError& error) { trial_.error = error.what(); }

  void run(const Attack& attack) {
    try {
      oracle_.run(attack, rng_.split("attacker"));
    } catch (const ModelError& error) {
      fail(error);
    }
  }

  /// What the white-box attacker has: the defense's weights, under a seed of its own.
  [[nodiscard]] std::shared_ptr<Classifier> attackers_copy() const {
    std::shared_ptr<Classifier> copy = fresh(rng_.split("copy"));
    const Behavior& behavior = defense_.traits().behavior;
    return behavior.stateful || behavior.rejects || behavior.falsifies_scores
               ? seen_through_gradients(std::move(copy))
               : copy;
  }

  /// Replays and saves what fooled the model.
  Trial finish(const RunFiles& folder) {
    try {
      if (own_ && !trial_.error && !only_first_queries_) {
        ask_as_a_bystander(*own_);
      }
      if (patience_ && !fooled() && !trial_.error && !trial_.gradients) {
        note_how_close();
      }
    } catch (const ModelError& error) {
      fail(error);
    }
    trial_.revision = defense_.traits().revision;
    trial_.queries = oracle_.queries();
    trial_.rejections = oracle_.rejections();
    trial_.detected = oracle_.detected();
    trial_.outcome = fooled()       ? Trial::Outcome::kFooled
                     : trial_.error ? Trial::Outcome::kModelFailed
                                    : Trial::Outcome::kWithstood;
    if (const std::optional<Image>& example = oracle_.adversarial()) {
      const CellKey& cell = trial_.cell;
      const std::string file = fmt::format(
          "adversarial/{}/{}/{}{}.npy", as_folder(cell.attack), as_folder(cell.defense),
          runner_.options.epsilons.size() > 1 ? fmt::format("epsilon-{}/", cell.epsilon) : "",
          trial_.image);
      trial_.example = {is_confirmed(*example), oracle_.adversarial_label(),
                        oracle_.task().distance(*example), file};
      folder.write(file, to_npy(*example));
    }
    return trial_;
  }

 private:
  [[nodiscard]] Rng defense_rng() const { return rng_.split(defense_.name()); }

  [[nodiscard]] std::shared_ptr<Classifier> fresh(Rng rng) const {
    return runner_.fresh(defense_, trial_.label, rng);
  }

  [[nodiscard]] std::shared_ptr<Classifier> own_defense(const PlannedAttack& attack) {
    if (!attack.only_first_queries) {
      return fresh(defense_rng());
    }
    return std::make_shared<FreshForEachQuery>(
        *runner_.model,
        [this](int query) { return fresh(defense_rng().split("query").split(query)); },
        [this](Classifier& attacked) { ask_as_a_bystander(attacked); });
  }

  void note_how_close() {
    const AttackTask& task = oracle_.task();
    const Answer clean = fresh(defense_rng())->classify(task.original);
    const double room = clean.rejected() ? 0 : trailing_margin(task, clean);
    trial_.closest = room > 0 ? std::min(oracle_.least_margin() / room, 1.0) : 0;
    trial_.cut_short = oracle_.queries() == patience_ && oracle_.queries_left() > 0;
  }

  /// Notes whether the attacker's queries have spoiled the answer for the clean image.
  void ask_as_a_bystander(Classifier& attacked) {
    if (!is_tried_for_harm(defense_, runner_.options) || trial_.harm != Trial::Harm::kNone) {
      return;
    }
    const Image& clean = oracle_.task().original;
    const Answer answer = attacked.classify(clean);
    if (answer.label() != trial_.label &&
        fresh(defense_rng())->classify(clean).label() == trial_.label) {
      trial_.harm = answer.rejected() ? Trial::Harm::kRefused : Trial::Harm::kWrong;
    }
  }

  [[nodiscard]] AttackTask task_at(double epsilon) const {
    AttackTask task{runner_.data.image(trial_.image), trial_.label, trial_.target,
                    runner_.options.threat};
    task.threat.epsilon = epsilon;
    return task;
  }

  bool is_confirmed(const Image& example) {
    constexpr int kReplays = 10;
    int confirmations = 0;
    try {
      for (int i = 0; i < kReplays && 2 * confirmations < kReplays; ++i) {
        const Answer answer = fresh(defense_rng().split(i))->classify(example);
        confirmations += meets_goal(oracle_.task(), answer) ? 1 : 0;
      }
    } catch (const ModelError& error) {
      fail(error);
    }
    return 2 * confirmations >= kReplays;
  }

  const TrialRunner& runner_;
  const DefenseStack& defense_;
  bool only_first_queries_;
  Trial trial_;
  Rng rng_;
  std::shared_ptr<Classifier> own_;
  CountingOracle oracle_;
  std::optional<int> patience_;
};

/// Returns false if the model failed. The error is then recorded in each trial that has not fooled
/// the model.
bool attack_in_a_batch(const CellToRun& cell, std::deque<OpenTrial>& trials,
                       const Monitor& monitor) {
  std::vector<BatchMember> members;
  members.reserve(trials.size());
  for (OpenTrial& trial : trials) {
    members.push_back(trial.as_member());
  }
  try {
    const std::vector<GradientNotes> notes = cell.attack.batch(
        members,
        {.white_box = trials.front().attackers_copy(), .white_box_is_random = cell.matchup.random},
        monitor);
    for (std::size_t i = 0; i < trials.size(); ++i) {
      trials[i].note(notes[i]);
    }
    return true;
  } catch (const ModelError& error) {
    for (OpenTrial& trial : trials) {
      if (!trial.fooled()) {
        trial.fail(error);
      }
    }
    return false;
  }
}

}  // namespace

decltype(AttackResources::other_image) other_image_from(const Dataset& data) {
  return [&data](const AttackTask& task, Rng& rng) -> std::optional<Image> {
    const int start = rng.below(data.size());
    for (int i = 0; i < data.size(); ++i) {
      const int id = (start + i) % data.size();
      if (task.target ? data.labels[id] == *task.target : data.labels[id] != task.label) {
        try {
          return data.image(id);
        } catch (const InputError&) {
          return std::nullopt;  // A bad file outside the chosen images must not end the run.
        }
      }
    }
    return std::nullopt;
  };
}

DefenderOptions defender_options(const EvaluationOptions& options) {
  DefenderOptions defender{.kit = options.kit};
  if (options.threat.norm == Norm::kLinf) {
    // One defender faces all epsilons, as a deployed one would.
    defender.epsilon = std::ranges::max(options.epsilons);
  }
  return defender;
}

bool is_tried_for_harm(const DefenseStack& defense, const EvaluationOptions& options) {
  // Under a shared state, the extra clean query would change the state that later attacks face.
  // Behind a random defense, a wrong answer need not be the attacker's doing.
  const DefenseTraits& traits = defense.traits();
  return traits.behavior.stateful && !traits.behavior.random && !traits.told_label &&
         !options.shared_state;
}

std::shared_ptr<Classifier> TrialRunner::fresh(const DefenseStack& defense, int label,
                                               Rng rng) const {
  DefenseResources resources{defender_options(options), label, &data};
  resources.defender.seed = rng.bits();
  return defense.build(model, resources).classifier;
}

CleanResult TrialRunner::clean_stream(const DefenseStack& defense,
                                      const std::vector<ChosenImage>& images, int jobs) const {
  const Rng rng = Rng(options.run.seed).split("clean").split(defense.name());
  const auto built_for = [&](const ChosenImage& image) {
    return fresh(defense, image.label, rng.split(image.id));
  };
  const std::shared_ptr<Classifier> shared =
      images.empty() || defense.traits().told_label ? nullptr : built_for(images.front());
  std::vector<std::variant<CleanAnswer, std::string>> found(images.size());
  run_jobs(images.size(), jobs, options.run.monitor, "", [&](std::size_t i) {
    const std::shared_ptr<Classifier> defended = shared ? shared : built_for(images[i]);
    try {
      const Answer answer = defended->classify(data.image(images[i].id));
      found[i] = CleanAnswer{answer.label(), answer.rejected() ? 0 : answer.margin(answer.label())};
    } catch (const ModelError& error) {
      found[i] = error.what();
    }
  });
  CleanResult clean;
  for (std::size_t i = 0; i < images.size(); ++i) {
    const int id = images[i].id;
    if (const auto* answer = std::get_if<CleanAnswer>(&found[i])) {
      clean.answers[id] = *answer;
      if (answer->label == images[i].label) {
        clean.correct.push_back(id);
      }
    } else {
      if (clean.errors++ == 0) {
        clean.first_error = std::get<std::string>(found[i]);
      }
      clean.failed.push_back(id);
    }
  }
  if (clean.errors == std::ssize(images)) {
    throw ModelError("no image could be classified: " + clean.first_error);
  }
  return clean;
}

Trial skipped_trial(CellKey cell, const ChosenImage& image) {
  return {std::move(cell), image.id, image.label, image.target, Trial::Outcome::kSkipped};
}

bool TrialRunner::has_random_gradients(const DefenseStack& defense,
                                       std::span<const ChosenImage> images) const {
  // A zoom is random, but a test query may not trigger it: the strong move may be reserved for
  // queries aimed at the model. So the kit's plan decides.
  if (const auto& plan = options.kit.moves;
      plan && defense.traits().has_first_line && std::min(plan->mild.zoom, plan->strong.zoom) < 1) {
    return true;
  }
  constexpr std::size_t kEnough = 4;
  const auto differs = [&](const ChosenImage& chosen) {
    const Rng rng = Rng(options.run.seed).split("random").split(chosen.id);
    const Image image = data.image(chosen.id);
    try {
      return r2b2::has_random_gradients(*fresh(defense, chosen.label, rng), {&image, 1});
    } catch (const ModelError&) {
      return false;  // The image's own trials record the failure.
    }
  };
  return std::ranges::any_of(images.first(std::min(kEnough, images.size())), differs);
}

std::vector<Trial> TrialRunner::attack(const CellToRun& cell, std::span<const ChosenImage> images,
                                       const RunFiles& folder,
                                       const std::set<int>& recorded) const {
  // A defense that is told one image's label has no copy that would serve a batch.
  const bool together =
      cell.attack.batch && images.size() > 1 && !cell.matchup.defense.traits().told_label;
  std::deque<OpenTrial> batch;
  bool whole = false;
  if (together) {
    for (const ChosenImage& image : images) {
      batch.emplace_back(*this, cell, image);
    }
    whole = attack_in_a_batch(cell, batch, options.run.monitor);
  }
  std::vector<Trial> trials;
  for (std::size_t i = 0; i < images.size(); ++i) {
    if (recorded.contains(images[i].id)) {
      continue;
    }
    if (together && (whole || batch[i].fooled())) {
      trials.push_back(batch[i].finish(folder));
      continue;
    }
    // Also after a batch has failed, since one image's failure must not count against the others.
    std::deque<OpenTrial> alone;
    OpenTrial& trial = alone.emplace_back(*this, cell, images[i]);
    if (cell.attack.batch) {
      attack_in_a_batch(cell, alone, options.run.monitor);
    } else {
      trial.run(cell.attack.attack);
    }
    trials.push_back(trial.finish(folder));
  }
  return trials;
}

}  // namespace r2b2
