#include "evaluate/audit.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <future>

#include "data/support/text.hpp"
#include "data/support/thread_pool.hpp"
#include "evaluate/audit_queue.hpp"
#include "evaluate/measures.hpp"
#include "evaluate/tally.hpp"

namespace r2b2 {
namespace {

/// Enough to tell images apart, and short enough for a row.
std::string short_checksum(const Image& image) { return checksum_of(image).substr(0, 16); }

/// Checks that the images of a resumed audit's rows are unchanged. The header's checksum covers
/// only the plan's first images.
void require_same_images(const TrialRunner& runner, const EvaluationRecord& record) {
  const RunOptions& run = runner.options.run;
  run_jobs(record.rows.size(), run.jobs, run.monitor, "", [&](std::size_t i) {
    const Trial& row = record.rows[i];
    if (!row.checksum.empty() && (runner.data.labels.at(row.image) != row.label ||
                                  short_checksum(runner.data.image(row.image)) != row.checksum)) {
      throw InputError(fmt::format(
          "{} holds another run: image {} of {} has changed. Give --out another folder.",
          record.folder.string(), row.image, runner.data.name));
    }
  });
}

/// Does the pieces of an audit's work.
class AuditWork {
 public:
  AuditWork(const TrialRunner& runner, const std::vector<Matchup>& matchups,
            const EvaluationFolder& folder, const AuditLimits& limits)
      : folder_(folder),
        close_(limits.close),
        target_of_(target_rule(runner.options.images.target, folder.record().plan.classes)),
        copies_{{"none", runner.model}} {
    for (const Matchup& matchup : matchups) {
      const std::string& name = matchup.defense.name();
      copies_[name] =
          runner.fresh(matchup.defense, 0, Rng(runner.options.run.seed).split("clean").split(name));
    }
  }

  std::vector<Trial> operator()(const TrialRunner& runner, const AuditQueue::Piece& piece) const {
    constexpr int kShortTries = 20;
    if (piece.matchup == nullptr) {
      return clean_trials(runner, piece.images);
    }
    const int id = piece.images.front();
    const ChosenImage image{id, runner.data.labels[id], target_of_(runner.data.labels[id])};
    if (piece.measure) {
      return {measure_image(runner, *piece.matchup, *piece.measure, image)};
    }
    const int budget = runner.options.threat.queries;
    const bool is_hopeless = piece.attack->follows_up && piece.closest.value_or(0) > close_;
    return runner.attack({*piece.matchup, *piece.attack, piece.epsilon, nullptr,
                          is_hopeless ? std::max(budget / kShortTries, 1) : budget},
                         {&image, 1}, folder_);
  }

 private:
  [[nodiscard]] std::vector<Trial> clean_trials(const TrialRunner& runner,
                                                const std::vector<int>& ids) const {
    std::vector<Trial> trials;
    for (const int id : ids) {
      runner.options.run.monitor.check_stop();
      const Image image = runner.data.image(id);
      for (const auto& [defense, copy] : copies_) {
        Trial trial{{kNoAttack, defense}, id, runner.data.labels[id]};
        if (defense == "none") {
          trial.checksum = short_checksum(image);
          trial.source = source_of(runner.data, id);
        }
        try {
          trial.example.label = copy->classify(image).label();
          trial.outcome = trial.example.label == trial.label ? Trial::Outcome::kWithstood
                                                             : Trial::Outcome::kFooled;
        } catch (const ModelError& error) {
          trial.outcome = Trial::Outcome::kModelFailed;
          trial.error = error.what();
        }
        trials.push_back(std::move(trial));
      }
    }
    return trials;
  }

  const EvaluationFolder& folder_;
  double close_;
  std::function<std::optional<int>(int)> target_of_;
  /// By defense: the single instance that classifies all clean images.
  std::map<std::string, std::shared_ptr<Classifier>> copies_;
};

/// Prints the verdicts so far, one line for each defense.
void tell_verdicts(const EvaluationRecord& record, int seconds, const Monitor& monitor) {
  const Tally tally(record);
  for (const std::string& defense : record.plan.defenses) {
    std::vector<std::string> figures = {fmt::format(
        "clean {} of {}", percent(tally.clean_accuracy(defense)), record.plan.images.size())};
    for (const Standing& standing : tally.standings) {
      if (standing.defense == defense &&
          standing.epsilon == std::ranges::max(record.plan.epsilons) && !standing.judged.empty()) {
        figures.push_back(fmt::format("{} {} of {}", attacker_name(standing.attacker),
                                      percent(standing.share(standing.images.size())),
                                      standing.judged.size()));
      }
    }
    monitor.message(fmt::format("{}:{:02} so far, with {}: {}", seconds / 60, seconds % 60,
                                defense == "none" ? "no defense" : defense, join(figures, "; ")));
  }
}

}  // namespace

std::vector<int> further_images_for(const TrialRunner& runner, const ChosenImages& chosen) {
  const ImageSelection& selection = runner.options.images;
  const auto target_of = target_rule(selection.target, class_names(runner.data, *runner.model));
  std::vector<int> ids = chosen.further;
  std::erase_if(
      ids, [&](int id) { return target_of(runner.data.labels[id]) == runner.data.labels[id]; });
  ids.resize(std::min(ids.size(), selection.count - chosen.images.size()));
  return ids;
}

void run_audit(const TrialRunner& runner, const std::vector<Matchup>& matchups,
               EvaluationFolder& folder, const AuditLimits& limits) {
  // Up to 3 seconds are reserved for writing the report.
  const double allowed = 60 * limits.minutes - std::min(3.0, 3 * limits.minutes);
  const auto elapsed = [&] {
    return std::chrono::duration<double>(AuditQueue::Clock::now() - limits.start).count();
  };
  const Monitor& monitor = runner.options.run.monitor;
  require_same_images(runner, folder.record());
  AuditQueue queue(settled(folder.record()), matchups, thread_count(runner.options.run.jobs));
  for (const Matchup& matchup : matchups) {
    for (const ImageMeasure measure : measures_for(runner, matchup)) {
      queue.add_lane(matchup, measure);
    }
    if (matchups.size() > 1) {
      queue.add_lane(matchup, ImageMeasure::kLatency);
    }
  }
  std::atomic<bool> failed = false;
  const auto must_stop = [&] {
    return failed || elapsed() > allowed || (monitor.should_stop && monitor.should_stop());
  };
  const AuditWork work(runner, matchups, folder, limits);
  const auto take_pieces = [&](std::size_t /*thread*/) {
    std::optional<AuditQueue::Piece> piece;
    EvaluationOptions options = runner.options;
    options.run.monitor.should_stop = [&] {
      queue.give_way(piece.value());
      return must_stop();
    };
    try {
      while ((piece = queue.take())) {
        options.run.monitor.check_stop();
        const std::vector<Trial> trials = work({runner.model, runner.data, options}, *piece);
        folder.append(trials);
        queue.finish(*piece, trials);
      }
    } catch (const Interrupted&) {
      queue.close();  // A trial that was under way leaves no row, and so decides nothing.
    } catch (...) {
      failed = true;
      queue.close();
      throw;
    }
  };
  const int threads = queue.threads();
  std::future<void> done =
      std::async(std::launch::async, [&] { run_jobs(threads, threads, {}, "", take_pieces); });
  constexpr double kFirstFigure = 10;
  constexpr double kBetweenFigures = 30;
  try {
    for (double due = std::min(elapsed() + kFirstFigure, 2 * kFirstFigure);
         done.wait_for(std::chrono::seconds(1)) != std::future_status::ready;) {
      monitor.progress("auditing, in seconds", std::lround(elapsed()),
                       std::lround(60 * limits.minutes));
      if (elapsed() >= due) {
        tell_verdicts(settled(folder.snapshot()), static_cast<int>(elapsed()), monitor);
        due = elapsed() + std::max(kBetweenFigures, elapsed() / 10);
      }
    }
  } catch (...) {
    failed = true;
    throw;
  }
  done.get();
}

}  // namespace r2b2
