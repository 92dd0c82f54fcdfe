#include "evaluate/audit_queue.hpp"

#include <algorithm>
#include <cmath>

#include "evaluate/tally.hpp"

namespace r2b2 {
namespace {

constexpr double kSecondsOfATurn = 1;

double seconds_since(AuditQueue::Clock::time_point start) {
  return std::chrono::duration<double>(AuditQueue::Clock::now() - start).count();
}

}  // namespace

AuditQueue::AuditQueue(const EvaluationRecord& record, const std::vector<Matchup>& matchups,
                       int jobs)
    : order_(record.plan.images),
      lanes_{{.decided = order_.size()}},
      measured_(record.measurements),
      jobs_(jobs) {
  const EvaluationPlan& plan = record.plan;
  order_.insert(order_.end(), plan.further_images.begin(), plan.further_images.end());
  for (const Matchup& matchup : matchups) {
    const std::string& defense = matchup.defense.name();
    cleans_in_turn_ = cleans_in_turn_ || matchup.defense.traits().behavior.stateful;
    for (const int id : plan.images) {
      correct_[{defense, id}] = false;
    }
    for (const int id : plan.clean.at(defense).correct) {
      correct_[{defense, id}] = true;
    }
    std::vector<const PlannedAttack*> attacks;
    for (const Attacker attacker : attackers_of(plan)) {
      auto place = attacks.begin();
      for (const PlannedAttack& attack : matchup.attacks) {
        place = attack.attacker == attacker ? attacks.insert(place, &attack) + 1 : place;
      }
      for (const double epsilon : plan.epsilons) {
        lanes_.push_back({&matchup, epsilon, attacks});
      }
    }
  }
  for (const Trial& trial : record.rows) {
    if (trial.outcome != Trial::Outcome::kModelFailed) {  // A failed trial is run again.
      note(trial);
    }
  }
}

void AuditQueue::add_lane(const Matchup& matchup, ImageMeasure measure) {
  lanes_.push_back({.matchup = &matchup, .measure = measure});
}

void AuditQueue::note(const Trial& trial) {
  if (trial.measurement) {
    return;
  }
  if (trial.cell.attack == kNoAttack) {
    correct_[{trial.cell.defense, trial.image}] = trial.outcome == Trial::Outcome::kWithstood;
  } else {
    trials_[{trial.cell, trial.image}] = trial;
  }
}

AuditQueue::Progress AuditQueue::look_at(const Lane& lane, int image, Piece& piece) const {
  const std::string& defense = lane.matchup->defense.name();
  if (!correct_.at({defense, image})) {
    return Progress::kDecided;
  }
  piece = {.images = {image}, .matchup = lane.matchup, .epsilon = lane.epsilon};
  bool is_running = false;
  // Attacks that follow up may run side by side, but each waits for those that lead.
  bool must_wait = false;
  for (const PlannedAttack* attack : lane.attacks) {
    const auto found = trials_.find({{attack->name, defense, lane.epsilon}, image});
    if (found == trials_.end()) {
      piece.attack = piece.attack != nullptr || must_wait ? piece.attack : attack;
    } else if (!found->second) {
      is_running = true;
      must_wait = must_wait || !attack->follows_up;
    } else if (found->second->outcome != Trial::Outcome::kWithstood) {
      return Progress::kDecided;
    } else if (const auto closest = found->second->closest;
               closest && !attack->follows_up && only_queries(attack->uses)) {
      piece.closest = std::min(piece.closest.value_or(1), *closest);
    }
  }
  if (piece.attack != nullptr) {
    return Progress::kReady;
  }
  return is_running ? Progress::kWaiting : Progress::kDecided;
}

std::optional<AuditQueue::Piece> AuditQueue::next_to_measure(Lane& lane, ImageMeasure measure) {
  constexpr std::size_t kTimedImages = 15;
  const std::string& defense = lane.matchup->defense.name();
  const std::size_t end =
      measure == ImageMeasure::kLatency ? std::min(kTimedImages, order_.size()) : order_.size();
  while (lane.decided < end && correct_.contains({defense, order_[lane.decided]})) {
    const int id = order_[lane.decided++];
    if (!measured_[{measure, defense}].contains(id) &&
        (measure != ImageMeasure::kLeastChange || correct_.at({defense, id}))) {
      return Piece{.images = {id}, .matchup = lane.matchup, .measure = measure};
    }
  }
  return std::nullopt;
}

std::optional<AuditQueue::Piece> AuditQueue::next_in(Lane& lane) {
  constexpr std::size_t kCleanImages = 8;
  if (lane.measure) {
    return next_to_measure(lane, *lane.measure);
  }
  Piece piece;
  if (lane.matchup == nullptr) {
    const std::size_t count = std::min(kCleanImages, order_.size() - lane.decided);
    if (count == 0 || (cleans_in_turn_ && lane.open > 0)) {
      return std::nullopt;
    }
    std::copy_n(&order_[lane.decided], count, std::back_inserter(piece.images));
    lane.decided += count;
    return piece;
  }
  const std::string& defense = lane.matchup->defense.name();
  for (std::size_t i = lane.decided; i < order_.size() && correct_.contains({defense, order_[i]});
       ++i) {
    const Progress progress = look_at(lane, order_[i], piece);
    if (progress == Progress::kReady) {
      trials_[{{piece.attack->name, defense, lane.epsilon}, order_[i]}] = std::nullopt;
      return piece;
    }
    lane.decided += progress == Progress::kDecided && i == lane.decided ? 1 : 0;
  }
  return std::nullopt;
}

double AuditQueue::cost_of_more(const Lane& lane) {
  // An interval's width goes as 1 / sqrt(images), and images go as seconds. So one more second
  // narrows it in proportion to 1 / (sqrt(images) * seconds). The verdict so far has no say.
  constexpr double kLeastSeconds = 0.01;
  // One attack may take long, so clean accuracy gets its first figure before any starts.
  constexpr double kCleanHeadStart = 2;
  if (lane.matchup == nullptr && lane.seconds < kCleanHeadStart) {
    return 0;
  }
  double seconds = lane.seconds + kLeastSeconds * (1 + lane.open - lane.paused);
  // The verdicts matter most, so time spent on least changes and corruptions is weighted up, and
  // those lanes are scheduled less often.
  constexpr double kWeightOfLeastChange = 3;
  constexpr double kWeightOfCorruptions = 6;
  if (lane.measure == ImageMeasure::kLeastChange || lane.measure == ImageMeasure::kCorruptions) {
    seconds *=
        lane.measure == ImageMeasure::kLeastChange ? kWeightOfLeastChange : kWeightOfCorruptions;
  }
  // A verdict on fewer than this many images is void, so a lane is costed as if it had at least
  // this many.
  constexpr std::size_t kFewestImages = 10;
  return std::sqrt(std::max(lane.decided, kFewestImages)) * seconds;
}

bool AuditQueue::serve(std::size_t index) {
  Lane& lane = lanes_[index];
  if (lane.paused > 0) {
    --lane.paused;
    ++lane.resumed;
    return true;
  }
  std::optional<Piece> piece = handed_out_.size() < idle_ ? next_in(lane) : std::nullopt;
  if (piece) {
    piece->lane = index;
    handed_out_.push_back(std::move(*piece));
    ++lane.open;
  }
  return piece.has_value();
}

void AuditQueue::hand_out() {
  for (; running_ < jobs_; ++running_) {
    std::multimap<double, std::size_t> by_cost;
    for (std::size_t i = 0; i < lanes_.size(); ++i) {
      by_cost.emplace(cost_of_more(lanes_[i]), i);
    }
    if (std::ranges::none_of(by_cost, [&](const auto& each) { return serve(each.second); })) {
      break;
    }
  }
  changed_.notify_all();
}

std::optional<AuditQueue::Piece> AuditQueue::take() {
  std::unique_lock lock(mutex_);
  ++idle_;
  hand_out();
  closed_ = closed_ || running_ == 0;
  changed_.wait(lock, [&] { return closed_ || !handed_out_.empty(); });
  --idle_;
  if (closed_) {
    return std::nullopt;
  }
  Piece piece = std::move(handed_out_.front());
  handed_out_.pop_front();
  piece.start = Clock::now();
  return piece;
}

void AuditQueue::give_way(Piece& piece) {
  if (seconds_since(piece.start) < kSecondsOfATurn) {
    return;
  }
  std::unique_lock lock(mutex_);
  Lane& lane = lanes_[piece.lane];
  lane.seconds += seconds_since(piece.start);
  ++lane.paused;
  --running_;
  hand_out();
  changed_.wait(lock, [&] { return closed_ || lane.resumed > 0; });
  --lane.resumed;
  piece.start = Clock::now();
}

void AuditQueue::finish(const Piece& piece, const std::vector<Trial>& trials) {
  const std::scoped_lock lock(mutex_);
  for (const Trial& trial : trials) {
    note(trial);
  }
  Lane& lane = lanes_[piece.lane];
  lane.seconds += seconds_since(piece.start);
  --lane.open;
  --running_;
}

void AuditQueue::close() {
  const std::scoped_lock lock(mutex_);
  closed_ = true;
  changed_.notify_all();
}

}  // namespace r2b2
