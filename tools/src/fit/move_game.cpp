#include "fit/move_game.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>

#include "data/image/pixels.hpp"
#include "data/support/files.hpp"
#include "data/support/thread_pool.hpp"
#include "defense/calibration.hpp"
#include "defense/move_trials.hpp"
#include "r2b2/games/security_level.hpp"
#include "r2b2/match.hpp"

namespace r2b2 {
namespace {

// The shares of the minutes by which each stage ends. The rest is for measuring the kit.
constexpr double kCleanUntil = 0.06;
constexpr double kExamplesUntil = 0.26;
constexpr double kGameUntil = 0.42;
constexpr double kPlayoffUntil = 0.58;
constexpr double kNeighborsUntil = 0.72;

/// From a coordinate in [0, 1] to one of a few values.
template <class Value>
Value one_of(std::initializer_list<Value> values, double coordinate) {
  return values.begin()[std::min<std::size_t>(coordinate * static_cast<double>(values.size()),
                                              values.size() - 1)];
}

/// The defender's action has 8 coordinates, and 2 more for a witness. At 0 each does the least.
Finalist plan_for(const Action& action) {
  const auto quality = [](double at) { return one_of({0, 60, 35, 22, 15, 11, 8}, at); };
  const auto zoom = [](double at) { return one_of({1.0, 0.94, 0.86, 0.76, 0.66}, at); };
  // The strong move is at least as strong as the mild one: `more` covers a share of the range that
  // `mild` leaves.
  const auto further = [&](int mild, int more) {
    return action[mild] + (1 - action[mild]) * action[more];
  };
  Finalist chosen{{.mild = {quality(action[0]), zoom(action[1]), action[4] > 2.0 / 3},
                   .strong = {quality(further(0, 2)), zoom(further(1, 3)), action[4] > 1.0 / 3},
                   .threshold = one_of({1.5, 1.0, 0.8, 0.6}, action[5]),
                   .extrapolation = one_of({0.0, 0.25, 0.5, 1.0}, action[6]),
                   .least_aim = one_of({0.0, 1.0, 1.5, 2.5, 4.0}, action[7])}};
  chosen.action = action;
  if (action.size() > 8) {
    chosen.witness_weight = one_of({0.0, 0.05, 0.1, 0.2, 0.4, 0.8}, action[8]);
    chosen.plan.witness_growth = one_of({0.0, 1.0, 3.0, 9.0}, action[9]);
  }
  return chosen;
}

/// The actions one step away in one coordinate. The first need no further pass of the model.
std::vector<Action> neighbors_of(const Action& action) {
  std::vector<Action> neighbors;
  for (const std::size_t coordinate : {8, 9, 7, 6, 5, 4, 3, 2, 0, 1}) {
    for (const double step : {-0.25, 0.25}) {
      if (coordinate < action.size()) {
        neighbors.emplace_back(action)[coordinate] =
            std::clamp(action[coordinate] + step, 0.0, 1.0);
      }
    }
  }
  return neighbors;
}

/// 1 minus the weighted root mean square of the two attackers' success rates, so that no plan gives
/// up on either. The attacker without a model counts double: one who has the weights can also fit a
/// kit, and no move stops that.
double held_overall(double against_one_attack, double against_all_guesses) {
  return 1 -
         std::sqrt(
             (std::pow(1 - against_one_attack, 2) + 2 * std::pow(1 - against_all_guesses, 2)) / 3);
}

using Trials = std::vector<std::unique_ptr<MoveTrial>>;

class MoveGame {
 public:
  MoveGame(const FitTask& task, KitWeights& weights, std::vector<int> ids,
           std::filesystem::path state)
      : task_(task), state_(std::move(state)), rng_(Rng(task.options.run.seed).split("game")) {
    std::vector<int> bare(ids.size());
    ids.resize(task.until(
        kCleanUntil / 2, kFewestImages, ids.size(), "classifying the images, in seconds",
        [&](std::size_t i) { bare[i] = task.model->classify(task.data.image(ids[i])).label(); }));
    Dataset own{.shape = task.data.shape, .labels = ids, .image = [&](int i) {
                  return task.data.image(ids[i]);
                }};
    weights.clean_level = std::max(calibrate_clean_level(own, make_kit(weights)), 1e-6);
    kit_ = make_kit(weights);
    kit_.witness = task.witness ? task.witness : kit_.witness;
    clean_.resize(ids.size());
    run_jobs(ids.size(), task.options.run.jobs, task.options.run.monitor, "",
             [&](std::size_t i) { clean_[i] = trial_of(task.data.image(ids[i]), ids[i]); });
    std::vector<int> right;
    for (std::size_t i = 0; i < ids.size(); ++i) {
      bare_is_right_.push_back(bare[i] == task.data.labels[ids[i]]);
      if (bare_is_right_.back()) {
        right.push_back(ids[i]);
        clean_of_attacked_.push_back(clean_[i].get());
      }
    }
    if (right.empty()) {
      throw InputError("the model gets none of the images right, so there is nothing to defend");
    }
    make_examples(right);
  }

  [[nodiscard]] int images() const { return static_cast<int>(clean_.size()); }
  [[nodiscard]] int attacked_images() const { return static_cast<int>(attacked_.front().size()); }
  [[nodiscard]] int dimension() const { return kit_.witness ? 10 : 8; }

  /// The defender is the first player. Each round is judged on the next few images.
  History play() {
    constexpr int kFewestRounds = 12;
    const FitOptions& options = task_.options;
    Match match({ActionSpace::box(Action(dimension(), 0), Action(dimension(), 1)),
                 ActionSpace::finite(replies())},
                {.levels = fmt::format("{}-vs-0", options.level),
                 .initial_rounds = 30,
                 .gp = {.kernel = KernelFamily::kMatern52, .refit_every = 30}},
                rng_.bits());
    const std::string file = "payoffs.txt";
    std::vector<std::string> payoffs = split(kept(file), " ");
    for (int round = 0; round < options.rounds &&
                        (round < std::max<std::int64_t>(kFewestRounds, std::ssize(payoffs)) ||
                         options.spent() < kGameUntil);
         ++round) {
      options.run.monitor.progress("playing, in rounds", round, options.rounds);
      const JointAction& actions = match.ask();
      if (round == std::ssize(payoffs)) {
        const std::vector<Action> all = replies();
        const auto attack = std::ranges::find(all, actions[1]) - all.begin();
        const DefenderKit kit = kit_for(plan_for(actions[0]));
        const double kept_labels = held_overall(held(kit, attacked_.at(attack), round, 16),
                                                held_against_guesses(kit, round, 8));
        payoffs.push_back(fmt::format("{}", payoff(kept_labels, clean_loss(kit, round, 48))));
        keep(file, join(payoffs, " "));
      }
      const double paid = parse_number(payoffs[round]).value_or(0);
      match.tell({paid, 1 - paid});
    }
    return match.history();
  }

  /// The GP proposes the plans with the best worst case. The best of its noisy estimates would be
  /// optimistic, so the plans are evaluated on all images while there is time.
  std::vector<Finalist> play_off(const History& history) {
    constexpr std::size_t kCandidates = 3000;
    const std::size_t most = std::min<std::size_t>(24, 6 + history.size() / 4);
    std::vector<Action> actions;
    for (const Round& round : history) {
      actions.push_back(round.actions[0]);
    }
    const ActionSpace space = ActionSpace::box(Action(dimension(), 0), Action(dimension(), 1));
    while (actions.size() < kCandidates) {
      actions.push_back(space.sample(rng_));
    }
    const std::vector<double> levels = security_levels(history, actions, replies());
    std::multimap<double, Action, std::greater<>> ranked;
    for (std::size_t i = 0; i < actions.size(); ++i) {
      ranked.emplace(levels[i], actions[i]);
    }
    std::vector<Finalist> finalists = on_the_ladder();
    if (kit_.witness && kit_.witness_weight > 0 && !kit_.moves && !task_.witness) {
      finalists.push_back(tried({.witness_weight = kit_.witness_weight, .is_unchanged = true}));
    }
    const auto try_if_new = [&](const Action& action) {
      const auto numbers = [](const Finalist& each) {
        return std::tuple(each.plan.mild, each.plan.strong, each.plan.threshold,
                          each.plan.extrapolation, each.plan.least_aim, each.witness_weight,
                          each.plan.witness_growth);
      };
      const Finalist each = plan_for(action);
      const bool is_new = std::ranges::count(finalists, numbers(each), numbers) == 0;
      if (is_new) {
        task_.options.run.monitor.progress("trying the best plans", std::ssize(finalists),
                                           static_cast<std::int64_t>(2 * most));
        finalists.push_back(tried(each));
      }
      return is_new;
    };
    for (const auto& [level, action] : ranked) {
      if (finalists.size() >= most || task_.options.spent() > kPlayoffUntil) {
        break;
      }
      try_if_new(action);
    }
    while (finalists.size() < 2 * most && task_.options.spent() < kNeighborsUntil &&
           std::ranges::any_of(neighbors_of(best_of(finalists).action), try_if_new)) {
    }
    return finalists;
  }

  /// The one with the highest payoff, of those that cost no more than is allowed.
  [[nodiscard]] Finalist best_of(const std::vector<Finalist>& finalists) const {
    // About one standard error of `held`. The best of many plans leads by that much by luck alone.
    constexpr double kLeadToChange = 0.05;
    return std::ranges::max(finalists, {}, [&](const Finalist& each) {
      return std::pair(
          -std::max(each.clean_loss - allowed_loss(), 0.0),
          payoff(each.held, each.clean_loss) + (each.is_unchanged ? kLeadToChange : 0));
    });
  }

  /// Two thirds of `max_accuracy_loss`. The plan that looks cheapest on these images owes some of
  /// that to luck, and may cost more on others.
  [[nodiscard]] double allowed_loss() const { return task_.options.max_accuracy_loss * 2 / 3; }

  /// A short game leaves the GP unsure, so some finalists come from a fixed series of plans
  /// ("rungs") in which both moves grow together. Tries the purifier alone, and then bisects for
  /// the strongest rung within the allowed loss.
  std::vector<Finalist> on_the_ladder() {
    constexpr std::array kRungs = {0.0, 0.15, 0.3, 0.45, 0.58, 0.75, 0.9};
    const auto rung = [&](double height, bool mirror) {
      Action action = {height,
                       0.8 * height,
                       0.5,
                       0.4,
                       mirror ? 0.5 : 0.0,
                       0.4,
                       kit_.witness ? 0 : 0.6,
                       kit_.witness ? 0 : 0.5,
                       0.35 + 0.65 * height,
                       0.6};
      action.resize(dimension());
      return plan_for(action);
    };
    std::vector<Finalist> found = {tried(plan_for(Action(dimension(), 0)))};
    const Finalist mirrored = {.plan = {.mild = {.mirror = true}, .strong = {.mirror = true}}};
    const bool mirror =
        clean_loss(kit_for(mirrored), 0, images()) <= task_.options.max_accuracy_loss;
    for (std::size_t low = 0, high = kRungs.size(); low < high;) {
      const std::size_t middle = (low + high) / 2;
      found.push_back(tried(rung(kRungs.at(middle), mirror)));
      if (found.back().clean_loss <= allowed_loss()) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return found;
  }

  /// Returns the plan with its mild move calibrated, and with its figures measured on all images.
  Finalist tried(Finalist each) {
    each.plan.mild_calibration = calibration_for(each.plan.mild);
    const DefenderKit kit = kit_for(each);
    each.clean_loss = clean_loss(kit, 0, images());
    each.held = 1;
    // The best-informed attacks come last, and often leave nothing for the others.
    for (auto trials = attacked_.rbegin(); trials != attacked_.rend() && each.held > 0; ++trials) {
      each.held = std::min(each.held, held(kit, *trials, 0, attacked_images()));
    }
    each.held = held_overall(each.held, held_against_guesses(kit, 0, attacked_images()));
    return each;
  }

  /// Fits a calibration to the model's scores on the clean images after `move`.
  Calibration calibration_for(const Move& move) {
    std::vector<Answer> answers(clean_.size());
    std::vector<int> labels(clean_.size());
    run_jobs(clean_.size(), task_.options.run.jobs, task_.options.run.monitor, "",
             [&](std::size_t i) {
               answers[i] = clean_[i]->answer_after(*task_.model, move);
               labels[i] = clean_[i]->label();
             });
    return fit_calibration(answers, labels);
  }

  /// A point of clean accuracy is worth two of robustness, and five past the allowed loss.
  [[nodiscard]] double payoff(double held, double loss) const {
    return held - 2 * loss - 3 * std::max(loss - task_.options.max_accuracy_loss, 0.0);
  }

  /// Each query is purified only once, so the overshoot stays that of the kit.
  [[nodiscard]] DefenderKit kit_for(Finalist chosen) const {
    DefenderKit kit = kit_;
    chosen.plan.overshoot = kit_.moves ? kit_.moves->overshoot : 1;
    kit.moves = std::make_shared<MovePlan>(std::move(chosen.plan));
    kit.witness_weight = chosen.witness_weight;
    return kit;
  }

 private:
  /// On fewer images, a plan that costs much accuracy would often seem to cost none.
  static constexpr std::size_t kFewestImages = 60;

  [[nodiscard]] std::string kept(const std::string& file) const {
    return !state_.empty() && std::filesystem::exists(state_ / file) ? read_file(state_ / file)
                                                                     : "";
  }

  void keep(const std::string& file, const std::string& bytes) const {
    if (!state_.empty()) {
      write_file(state_ / file, bytes);
    }
  }

  [[nodiscard]] std::unique_ptr<MoveTrial> trial_of(const Image& query, int id) const {
    return std::make_unique<MoveTrial>(*task_.model, kit_, query, task_.data.labels[id],
                                       rng_.split(id));
  }

  /// Makes the adversarial examples. They are the most expensive part, so each image's examples are
  /// saved in a file for a resumed fit.
  void make_examples(const std::vector<int>& ids) {
    constexpr std::size_t kMostImages = 100;
    const auto& attacks = task_.attacks.all();
    const Shape shape = task_.data.shape;
    attacked_.resize(attacks.size());
    std::ranges::for_each(attacked_, [&](Trials& trials) { trials.resize(ids.size()); });
    const std::size_t count = task_.until(
        kExamplesUntil, 1, std::min(kMostImages, ids.size()), "making examples, in seconds",
        [&](std::size_t i) {
          const std::string file = fmt::format("{}.examples", ids[i]);
          std::string bytes = kept(file);
          if (bytes.size() != attacks.size() * shape.size()) {
            bytes.clear();
            for (const auto& each : attacks) {
              std::ranges::copy(to_bytes(task_.attacks.example(each.attack, ids[i],
                                                               rng_.split(each.name).split(ids[i]),
                                                               task_.options.run.monitor)),
                                std::back_inserter(bytes));
            }
            keep(file, bytes);
          }
          const std::span all(reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size());
          for (std::size_t k = 0; k < attacks.size(); ++k) {
            attacked_[k][i] =
                trial_of(from_bytes(shape, all.subspan(k * shape.size(), shape.size())), ids[i]);
          }
        });
    std::ranges::for_each(attacked_, [&](Trials& trials) { trials.resize(count); });
  }

  [[nodiscard]] std::vector<Action> replies() const {
    std::vector<Action> actions;
    for (const auto& each : task_.attacks.all()) {
      actions.push_back(each.action);
    }
    return actions;
  }

  /// The mean of `value` over the `count` positions that are this round's, of `size`.
  double mean_over(std::size_t size, std::size_t round, std::size_t count,
                   const std::function<int(std::size_t)>& value) const {
    count = std::min(count, size);
    std::atomic<int> sum = 0;
    run_jobs(count, task_.options.run.jobs, task_.options.run.monitor, "",
             [&](std::size_t i) { sum += value((round * count + i) % size); });
    return sum / static_cast<double>(count);
  }

  /// An image that the defender itself gets wrong withstands no attack, as in `evaluate`.
  [[nodiscard]] bool is_right_when_clean(const DefenderKit& kit, std::size_t attacked) const {
    return clean_of_attacked_[attacked]->is_right(*task_.model, kit);
  }

  [[nodiscard]] double held(const DefenderKit& kit, const Trials& trials, int round,
                            int count) const {
    return mean_over(trials.size(), round, count, [&](std::size_t i) {
      return is_right_when_clean(kit, i) && trials[i]->is_right(*task_.model, kit) ? 1 : 0;
    });
  }

  /// The share of images that withstand every full-strength attack that needs no model. Such
  /// attacks are free, so an attacker sends one of each kind. Scoring only the worst single attack
  /// would ignore that attacker.
  [[nodiscard]] double held_against_guesses(const DefenderKit& kit, int round, int count) const {
    const auto& attacks = task_.attacks.all();
    return mean_over(attacked_images(), round, count, [&](std::size_t i) {
      for (std::size_t k = 0; k < attacks.size(); ++k) {
        const bool is_guess = !attacks[k].uses_gradients && attacks[k].action[1] == 1;
        if (is_guess && !attacked_[k][i]->is_right(*task_.model, kit)) {
          return 0;
        }
      }
      return is_right_when_clean(kit, i) ? 1 : 0;
    });
  }

  [[nodiscard]] double clean_loss(const DefenderKit& kit, int round, int count) const {
    return mean_over(clean_.size(), round, count, [&](std::size_t i) {
      return (bare_is_right_[i] ? 1 : 0) - (clean_[i]->is_right(*task_.model, kit) ? 1 : 0);
    });
  }

  const FitTask& task_;
  std::filesystem::path state_;
  Rng rng_;
  DefenderKit kit_;
  Trials clean_;
  std::vector<bool> bare_is_right_;
  /// By attack, then image.
  std::vector<Trials> attacked_;
  /// The members of `clean_` that belong to those images.
  std::vector<MoveTrial*> clean_of_attacked_;
};

}  // namespace

GameResult play_for_moves(const FitTask& task, KitWeights kit, const std::vector<int>& ids,
                          const std::filesystem::path& state) {
  MoveGame game(task, kit, ids, state);
  const History history = game.play();
  const std::vector<Finalist> finalists = game.play_off(history);
  Finalist best = game.best_of(finalists);
  best.plan.strong_calibration = game.calibration_for(best.plan.strong);
  kit.moves = *game.kit_for(best).moves;
  kit.witness_weight = best.witness_weight;
  return {std::move(kit),
          finalists,
          game.images(),
          game.attacked_images(),
          static_cast<int>(history.size()),
          best.is_unchanged};
}

}  // namespace r2b2
