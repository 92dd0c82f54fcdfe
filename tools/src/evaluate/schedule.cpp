#include "evaluate/schedule.hpp"

#include <algorithm>
#include <set>

#include "data/image/sizes.hpp"
#include "data/support/thread_pool.hpp"
#include "evaluate/batcher.hpp"
#include "evaluate/measures.hpp"

namespace r2b2 {
namespace {

/// Trials that must run in order or together: attacks under a cascade, images under a shared state,
/// or the batch of a white-box attack.
struct Job {
  const Matchup* matchup;
  double epsilon;
  std::span<const PlannedAttack> attacks;
  std::vector<ChosenImage> images;

  [[nodiscard]] bool has_batches() const {
    return std::ranges::any_of(attacks, [](const auto& each) { return each.batch != nullptr; });
  }
};

/// The stored trials that a resumed run does not repeat.
using Finished = std::map<std::pair<CellKey, int>, Trial::Outcome>;

Finished finished_trials(const EvaluationRecord& record) {
  Finished finished;
  for (const Trial& trial : record.rows) {
    if (trial.outcome != Trial::Outcome::kModelFailed) {  // A failed trial is run again.
      finished[{trial.cell, trial.image}] = trial.outcome;
    }
  }
  return finished;
}

/// How many images a white-box attack takes at once. The batch affects the model's floating-point
/// rounding, so its size must depend on neither the threads nor the shard.
std::size_t images_per_batch(Shape shape) {
  // More than 16 are no faster on a CPU, and a batch of large images takes long before any result
  // is saved.
  return std::clamp(kValuesInCache / shape.size(), 1, 16);
}

std::vector<std::span<const ChosenImage>> in_parts(std::span<const ChosenImage> images,
                                                   std::size_t size) {
  std::vector<std::span<const ChosenImage>> parts;
  for (std::size_t first = 0; first < images.size(); first += size) {
    parts.push_back(images.subspan(first, std::min(size, images.size() - first)));
  }
  return parts;
}

std::vector<Job> plan_jobs(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                           const ChosenImages& chosen, const EvaluationPlan& plan) {
  const EvaluationOptions& options = runner.options;
  std::vector<Job> jobs;
  for (const Matchup& matchup : matchups) {
    const std::vector<int>& ids = plan.clean.at(matchup.defense.name()).correct;
    const std::set<int> correct(ids.begin(), ids.end());
    std::vector<ChosenImage> images = chosen.images;
    std::erase_if(images, [&](const ChosenImage& image) { return !correct.contains(image.id); });
    const std::size_t together = options.cascade ? matchup.attacks.size() : 1;
    for (const double epsilon : options.epsilons) {
      for (std::size_t first = 0; first < matchup.attacks.size(); first += together) {
        Job job{&matchup, epsilon, std::span(matchup.attacks).subspan(first, together)};
        const std::size_t size = options.shared_state ? images.size()
                                 : job.has_batches()  ? images_per_batch(runner.data.shape)
                                                      : 1;
        for (const auto part : in_parts(images, size)) {
          job.images.assign(part.begin(), part.end());
          jobs.push_back(job);
        }
      }
    }
  }
  // Image by image, so that the time left is estimated well and a stopped run is balanced.
  std::stable_sort(jobs.begin(), jobs.end(),
                   [](const Job& a, const Job& b) { return a.images[0].id < b.images[0].id; });
  return jobs;
}

bool is_finished(const Job& job, const Finished& finished) {
  return std::all_of(job.attacks.begin(), job.attacks.end(), [&](const PlannedAttack& attack) {
    return std::all_of(job.images.begin(), job.images.end(), [&](const ChosenImage& image) {
      return finished.contains({{attack.name, job.matchup->defense.name(), job.epsilon}, image.id});
    });
  });
}

/// Joins the jobs of each cell up to `size` images.
std::vector<Job> joined(const std::vector<Job>& jobs, std::size_t size) {
  std::vector<Job> larger;
  std::map<std::pair<const PlannedAttack*, double>, std::size_t> last_of_cell;
  for (const Job& job : jobs) {
    const auto [last, is_first] =
        last_of_cell.try_emplace({job.attacks.data(), job.epsilon}, larger.size());
    if (is_first || larger[last->second].images.size() + job.images.size() > size) {
      last->second = larger.size();
      larger.push_back(job);
    } else {
      std::vector<ChosenImage>& images = larger[last->second].images;
      images.insert(images.end(), job.images.begin(), job.images.end());
    }
  }
  return larger;
}

/// The defense's state is not saved, so a cell's rows are written all at once, and an interrupted
/// cell starts over.
void run_under_shared_state(const Job& job, const TrialRunner& runner, EvaluationFolder& folder) {
  const DefenseStack& defense = job.matchup->defense;
  const PlannedAttack& attack = job.attacks.front();
  const auto shared = runner.fresh(
      defense, 0, Rng(runner.options.run.seed).split(attack.name).split(defense.name()));
  std::vector<Trial> rows;
  for (const auto part : in_parts(job.images, images_per_batch(runner.data.shape))) {
    const std::vector<Trial> trials =
        runner.attack({*job.matchup, attack, job.epsilon, shared.get()}, part, folder);
    rows.insert(rows.end(), trials.begin(), trials.end());
  }
  folder.append(rows);
}

/// Runs a job's attacks in turn. An attack skips the images already fooled by its own attacker or
/// by a weaker one, which changes no verdict.
class JobRun {
 public:
  JobRun(const TrialRunner& runner, const Finished& finished, EvaluationFolder& folder)
      : runner_(runner), finished_(finished), folder_(folder) {}

  void run(const CellToRun& cell, std::span<const ChosenImage> images) {
    std::vector<ChosenImage> standing;
    std::set<int> recorded;
    std::vector<Trial> skipped;
    for (const ChosenImage& image : images) {
      const auto known = finished_.find({cell.key(), image.id});
      if (!has_fallen(image.id, cell.attack)) {
        standing.push_back(image);
        if (known != finished_.end()) {
          recorded.insert(image.id);
          note(image.id, cell.attack, known->second);
        }
      } else if (known == finished_.end()) {
        skipped.push_back(skipped_trial(cell.key(), image));
      }
    }
    if (!skipped.empty()) {
      folder_.append(skipped);
    }
    if (recorded.size() == standing.size()) {
      return;
    }
    for (const auto part : in_parts(standing, cell.attack.batch ? standing.size() : 1)) {
      const std::vector<Trial> trials = runner_.attack(cell, part, folder_, recorded);
      for (const Trial& trial : trials) {
        note(trial.image, cell.attack, trial.outcome);
      }
      folder_.append(trials);
    }
  }

 private:
  [[nodiscard]] bool has_fallen(int image, const PlannedAttack& attack) const {
    const auto weakest = fell_to_.find(image);
    return attack.attacker && weakest != fell_to_.end() && weakest->second <= *attack.attacker;
  }

  void note(int image, const PlannedAttack& attack, Trial::Outcome outcome) {
    if (attack.attacker &&
        (outcome == Trial::Outcome::kFooled || outcome == Trial::Outcome::kSkipped)) {
      fell_to_[image] = *attack.attacker;
    }
  }

  const TrialRunner& runner_;
  const Finished& finished_;
  EvaluationFolder& folder_;
  /// The weakest attacker to whom each image has fallen.
  std::map<int, Attacker> fell_to_;
};

void run_job(const Job& job, const TrialRunner& runner, const Finished& finished,
             EvaluationFolder& folder) {
  if (runner.options.shared_state) {
    run_under_shared_state(job, runner, folder);
    return;
  }
  JobRun run(runner, finished, folder);
  for (const PlannedAttack& attack : job.attacks) {
    run.run({*job.matchup, attack, job.epsilon}, job.images);
  }
}

}  // namespace

void run_trials(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                const ChosenImages& chosen, EvaluationFolder& folder) {
  const EvaluationOptions& options = runner.options;
  const Monitor& monitor = options.run.monitor;
  const Finished finished = finished_trials(folder.record());
  std::vector<Job> jobs =
      folder.shard().share_of(plan_jobs(runner, matchups, chosen, folder.record().plan));
  std::erase_if(jobs, [&](const Job& job) { return is_finished(job, finished); });
  if (options.batch > 1) {
    // A white-box attack makes its own batches, and would keep the others' queries waiting.
    const auto singles =
        std::stable_partition(jobs.begin(), jobs.end(), std::mem_fn(&Job::has_batches));
    const auto batcher = std::make_shared<Batcher>(runner.model, options.batch);
    const std::shared_ptr<Classifier> batched = batcher;
    run_jobs(jobs.end() - singles, thread_count(options.run.jobs) * options.batch, monitor,
             "attacking", [&](std::size_t i) {
               const Batcher::Member member(*batcher);
               run_job(singles[i], {batched, runner.data, options}, finished, folder);
             });
    jobs = joined({jobs.begin(), singles}, options.batch);
    if (jobs.empty()) {
      return;
    }
  }
  run_jobs(jobs.size(), options.run.jobs, monitor, "attacking",
           [&](std::size_t i) { run_job(jobs[i], runner, finished, folder); });
}

void run_measures(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                  const ChosenImages& chosen, EvaluationFolder& folder) {
  struct Wanted {
    const Matchup* matchup;
    ImageMeasure measure;
    ChosenImage image;
  };
  std::vector<Wanted> wanted;
  for (const Matchup& matchup : matchups) {
    const std::vector<int>& ids = folder.record().plan.clean.at(matchup.defense.name()).correct;
    const std::set<int> correct(ids.begin(), ids.end());
    for (const ImageMeasure measure : measures_for(runner, matchup)) {
      for (const ChosenImage& image : chosen.images) {
        if (measure != ImageMeasure::kLeastChange || correct.contains(image.id)) {
          wanted.push_back({&matchup, measure, image});
        }
      }
    }
  }
  if (wanted.empty()) {
    return;
  }
  wanted = folder.shard().share_of(std::move(wanted));
  auto done = settled(folder.record()).measurements;
  std::erase_if(wanted, [&](const Wanted& each) {
    return done[{each.measure, each.matchup->defense.name()}].contains(each.image.id);
  });
  const RunOptions& run = runner.options.run;
  run_jobs(wanted.size(), run.jobs, run.monitor, "measuring", [&](std::size_t i) {
    folder.append({measure_image(runner, *wanted[i].matchup, wanted[i].measure, wanted[i].image)});
  });
}

}  // namespace r2b2
