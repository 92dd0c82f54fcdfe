#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "defense/alert.hpp"
#include "defense/model_mark.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/gp/bayesian_optimizer.hpp"

namespace r2b2 {

/// What storage at 8 bits may add to a distance.
inline constexpr double kRounding = 0.5 / 255;

/// A thumbnail at 8 bits a value. Shared, and never changed.
using StoredImage = std::shared_ptr<const std::vector<std::uint8_t>>;

/// A query that a track remembers: one whose label was not overruled.
struct Anchor {
  StoredImage image;
  /// What was shown for it.
  Answer answer;
  /// How perturbed it looked, as a root mean square.
  float perturbation = 0;
  /// By how much its label led.
  float sureness = 0;
};

/// The payoffs that the defender's search for a move has observed for one label.
struct MoveHistory {
  /// The most observations that are kept.
  static constexpr int kWindow = 48;
  /// What an action has beside the axes of the latent space.
  static constexpr int kExtraAxes = 2;

  int label = -1;
  std::vector<BayesianOptimizer::Observation> observations;
  /// How many of them the GP's kernel was last fitted to.
  int fitted_size = 0;
};

/// Where a track stands under `DefenderOptions::lock`.
struct TrackLock {
  /// Each refusal tells an attacker something, so after this many even an ordinary copy locks the
  /// track.
  static constexpr int kMostExcused = 32;

  /// How often the track was locked.
  int count = 0;
  /// In seconds since 1970, so that it holds on another replica and after a restart.
  double until = 0;
  /// Ordinary copies that were refused since the last lock.
  int excused = 0;

  void begin(double now, double first_cooldown);
};

/// A track's latest alert.
struct TrackReport {
  Severity severity;
  /// The track's count of queries at that alert.
  std::uint64_t queries;
};

/// Near-duplicate queries: one repeated game. It is plain data, which a store may copy or
/// serialize.
struct Track {
  static constexpr std::size_t kMostAnchors = 32;
  static constexpr std::size_t kMostAnswers = 1024;
  /// Signs of attack at which a track is reported.
  static constexpr int kSuspicious = 5;
  static constexpr int kTiers = 3;

  /// An older track has a lower one.
  const std::uint64_t id;
  /// What later queries are matched with.
  const StoredImage first;

  /// The oldest first.
  std::vector<Anchor> anchors;
  /// By the hash of the image that they answered, the oldest first.
  std::vector<std::pair<std::uint64_t, Answer>> answers;
  /// Counts distinct queries, and every query during a lock. Of two copies of a track, the one with
  /// the higher count is the later.
  std::uint64_t queries = 0;
  /// The sum of its queries' weights, by `Signs`. It stays once it reaches `kSuspicious`.
  double signs_of_attack = 0;
  /// Set when the defender first searches for a move on this track.
  std::optional<MoveHistory> moves;
  /// The model that gave the stored answers. Only a server sets this.
  ModelMark model;
  /// A query that was no ordinary copy would have got another label than the first.
  bool has_conflict = false;
  TrackLock lock;
  std::optional<TrackReport> reported;

  [[nodiscard]] bool suspicious() const { return signs_of_attack >= kSuspicious; }
  void count_sign_of_attack(double weight);
  /// The label of the first query, or -1 before there is one.
  [[nodiscard]] int label() const { return anchors.empty() ? -1 : anchors.front().answer.label(); }
  [[nodiscard]] std::optional<Answer> recall(std::uint64_t hash) const;
  void remember(std::uint64_t hash, const Answer& answer);
  /// Drops all that came from a model. The count of queries, the signs and the lock stay.
  void forget_answers();
  /// Takes all but the number and the first image from another copy of the track.
  void become(Track other);
  /// Tracks are evicted by tier: those seen once, then those seen again, then those under attack.
  [[nodiscard]] int tier() const;
  /// What it takes in memory, with its fitted GP and the allocator's overhead.
  [[nodiscard]] std::size_t bytes() const;
};

/// What the tracks of one defender have in common.
struct TrackFormat {
  /// Of the queries.
  Shape shape;
  int classes;
  /// Of the defender's latent space.
  int latent_size;
};

}  // namespace r2b2
