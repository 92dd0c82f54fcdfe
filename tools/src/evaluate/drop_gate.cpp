#include "evaluate/drop_gate.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "evaluate/image_pairs.hpp"
#include "evaluate/summary.hpp"
#include "evaluate/tally.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

struct ComparedRun {
  explicit ComparedRun(const EvaluationRecord& run)
      : record(run), tally(run), summary(summarize_evaluation(run)) {}

  [[nodiscard]] int id_at(std::size_t place) const { return record.plan.images.at(place); }

  /// Clean accuracy, in the form of a verdict.
  [[nodiscard]] Standing clean(const std::string& defense) const {
    const EvaluationPlan& plan = record.plan;
    const std::vector<int>& correct = plan.clean.at(defense).correct;
    return {.images = {correct.begin(), correct.end()},
            .judged = {plan.images.begin(), plan.images.end()}};
  }

  [[nodiscard]] std::vector<double> least_changes(const std::string& defense) const {
    const auto found =
        std::ranges::find(summary.fragility, defense, &EvaluationSummary::Fragility::defense);
    return found == summary.fragility.end() ? std::vector<double>() : found->epsilons;
  }

  const EvaluationRecord& record;
  Tally tally;
  EvaluationSummary summary;
};

class DropJudge {
 public:
  DropJudge(const EvaluationRecord& before, const EvaluationRecord& after, double most)
      : pairs_(pair_images(before, after)), before_(before), after_(after), most_(most) {}

  Gate judge() {
    for (const ComparedRun* run : {&before_, &after_}) {
      if (run->tally.failures.count > 0 ||
          std::ranges::any_of(run->tally.cells, [](auto& each) { return each.missing > 0; })) {
        refuse(fmt::format("{} is unfinished, or its model failed. Run its command again.",
                           run->record.folder.string()));
      }
    }
    for (const std::string& defense : after_.record.plan.defenses) {
      if (before_.record.plan.clean.contains(defense)) {
        add_share({defense, "clean accuracy"}, before_.clean(defense), after_.clean(defense));
        add_verdicts(defense);
        add_median(defense);
      }
    }
    if (verdicts_ == 0) {
      const auto epsilons_of = [](const ComparedRun& run) {
        std::vector<std::string> texts;
        std::ranges::transform(run.record.plan.epsilons, std::back_inserter(texts), epsilon_text);
        return join(texts, ", ");
      };
      refuse(epsilons_of(before_) == epsilons_of(after_)
                 ? "they have no verdict with the same defense and epsilon, on the same images"
                 : fmt::format("one has epsilon {} and the other {}, and no verdict is in both. "
                               "Give them the same --epsilon.",
                               epsilons_of(before_), epsilons_of(after_)));
    }
    gate_.rule = fmt::format(
        "No accuracy may fall by more than {:g} points, and no median epsilon by more than {:g}%. "
        "A fall counts only if its 95% interval leaves out 0.",
        100 * most_, 100 * most_);
    for (const auto& [place, ways] : worse_) {
      gate_.worse.emplace_back(image_name(after_.record.plan, place), join(ways, "; "));
    }
    return gate_;
  }

 private:
  [[noreturn]] void refuse(const std::string& cause) const {
    refuse_comparison(before_.record, after_.record, cause);
  }

  void note_worse(const ImagePair& pair, const std::string& defense, const std::string& how) {
    worse_[pair.after].push_back(defense == "none" ? how : fmt::format("{} with {}", how, defense));
  }

  void add(Gate::Figure figure, const std::string& values, Drop drop, const char* unit, int count) {
    figure.result =
        fmt::format("{}: {:+.1f}{} ({:+.1f} to {:+.1f}) on {}", values, 0 - 100 * drop.size, unit,
                    0 - 100 * drop.high, 0 - 100 * drop.low, counted(count, "image"));
    if (drop.size > most_ && drop.low > 0) {
      figure.failure = fmt::format("with the defense {}, {} fell from {}", figure.defense,
                                   figure.name, figure.result);
    } else if (drop.size > most_) {
      figure.result += ", which are too few to tell";
    }
    gate_.figures.push_back(std::move(figure));
  }

  /// Returns whether any image is judged in both runs.
  bool add_share(Gate::Figure figure, const Standing& before, const Standing& after) {
    const bool is_clean = after.cells.empty();
    const std::set<int> correct = after_.clean(figure.defense).images;
    int count = 0;
    int kept = 0;
    int lost = 0;
    int gained = 0;
    for (const ImagePair& pair : pairs_) {
      const int old_id = before_.id_at(pair.before);
      const int id = after_.id_at(pair.after);
      if (!before.judged.contains(old_id) || !after.judged.contains(id)) {
        continue;
      }
      ++count;
      if (!before.images.contains(old_id)) {
        gained += after.images.contains(id) ? 1 : 0;
      } else if (after.images.contains(id)) {
        ++kept;
      } else {
        ++lost;
        if (is_clean || correct.contains(id)) {
          note_worse(pair, figure.defense,
                     is_clean ? "now misclassified"
                              : fmt::format("now fooled at {} ({})", epsilon_text(after.epsilon),
                                            attacker_name(after.attacker)));
        }
      }
    }
    if (count > 0) {
      add(std::move(figure),
          fmt::format("{} to {}", percent(1.0 * (kept + lost) / count),
                      percent(1.0 * (kept + gained) / count)),
          drop_in_share(lost, gained, count), " points", count);
    }
    return count > 0;
  }

  void add_verdicts(const std::string& defense) {
    // A run's verdicts are in the order of its standings.
    for (std::size_t i = 0; i < after_.summary.verdicts.size(); ++i) {
      const EvaluationSummary::Verdict& now = after_.summary.verdicts[i];
      const auto was = std::ranges::find_if(before_.summary.verdicts, [&](const auto& each) {
        return each.defense == defense && each.attacker == now.attacker &&
               each.epsilon == now.epsilon;
      });
      if (now.defense != defense || was == before_.summary.verdicts.end()) {
        continue;
      }
      if (!std::ranges::is_permutation(was->attacks, now.attacks)) {
        refuse(fmt::format("the attacks were {}, and are now {}", join(was->attacks, ","),
                           join(now.attacks, ",")));
      }
      if (!now.voided_by.empty()) {
        gate_.figures.push_back(
            {defense, figure_name(now), "meaningless",
             fmt::format("with the defense {}, {} is {}", defense, figure_name(now),
                         why_meaningless(after_.summary, now))});
        ++verdicts_;
      } else if (was->voided_by.empty() &&
                 add_share({defense, figure_name(now)},
                           before_.tally.standings.at(was - before_.summary.verdicts.begin()),
                           after_.tally.standings.at(i))) {
        ++verdicts_;
      }
    }
  }

  /// Compares the median least change, over the images that both models classify correctly.
  void add_median(const std::string& defense) {
    // With fewer pairs than this, a bootstrap gives no 95% interval.
    constexpr std::size_t kFewestPairs = 6;
    const Norm norm = after_.record.plan.threat.norm;
    const std::vector<double> before = before_.least_changes(defense);
    const std::vector<double> after = after_.least_changes(defense);
    std::vector<std::pair<double, double>> both;
    std::vector<double> olds;
    std::vector<double> news;
    for (const ImagePair& pair : pairs_) {
      if (pair.before < before.size() && pair.after < after.size() && before[pair.before] > 0 &&
          after[pair.after] > 0) {
        both.emplace_back(olds.emplace_back(before[pair.before]),
                          news.emplace_back(after[pair.after]));
        if (2 * news.back() < olds.back()) {
          note_worse(pair, defense,
                     fmt::format("least change {}, from {}", change_text(norm, news.back()),
                                 change_text(norm, olds.back())));
        }
      }
    }
    if (both.size() >= kFewestPairs) {
      add({defense, "median epsilon"},
          fmt::format("{} to {}", change_text(norm, median(olds).value_or(0)),
                      change_text(norm, median(news).value_or(0))),
          drop_in_median(both), "%", static_cast<int>(both.size()));
    } else if (!before.empty() || !after.empty()) {
      gate_.figures.push_back({defense, "median epsilon",
                               fmt::format("not judged: both runs measured it on only {}",
                                           counted(std::ssize(both), "image"))});
    }
  }

  std::vector<ImagePair> pairs_;
  ComparedRun before_;
  ComparedRun after_;
  double most_;
  Gate gate_;
  int verdicts_ = 0;
  /// How each image got worse, by its index in the later run's plan.
  std::map<std::size_t, std::vector<std::string>> worse_;
};

}  // namespace

Gate gate_on_drop(const EvaluationRecord& before, const EvaluationRecord& after, double most) {
  return DropJudge(before, after, most).judge();
}

}  // namespace r2b2
