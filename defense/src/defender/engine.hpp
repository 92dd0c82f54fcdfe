#pragma once

#include <atomic>

#include "defender/first_line.hpp"
#include "defender/optimizer_cache.hpp"
#include "defender/rules.hpp"
#include "defender/signs.hpp"
#include "defense/served_defender.hpp"
#include "state/memory_store.hpp"

namespace r2b2 {

/// How a query on a known track is answered. All but the first are baselines and ablations.
enum class Policy { kLearnedMoves, kRandomMoves, kRepeatAnchor, kRepeatFirst };

/// The defender's path from a query to its answer.
class DefenderEngine {
 public:
  DefenderEngine(std::shared_ptr<Classifier> model, const DefenderOptions& options, Policy policy,
                 const OpenTrackStore& open_store = open_memory_store);

  Answer respond(const Image& query);
  /// The gradients of the answer that each image would get as a first query.
  std::vector<Gradient> gradients(std::span<const Image> images, const LossSlope& slope);

  [[nodiscard]] const Classifier& model() const { return *model_; }
  TrackStore& store() { return *store_; }
  [[nodiscard]] DefenderStats stats() const;
  [[nodiscard]] WatchStats watch_stats() const;
  /// In seconds since 1970.
  [[nodiscard]] double now() const { return clock_(); }
  [[nodiscard]] bool is_locked(const Track& track, double time) const {
    return options_.lock && time < track.lock.until;
  }
  /// Makes the next save happen: a server saves its state only when the query count has grown.
  void note_change() { ++queries_; }

  // Call these four only before the first query.
  void replace_store(const OpenTrackStore& open_store) { store_ = open_store(store_options_); }
  void follow(CurrentModel model) { current_model_ = std::move(model); }
  void set_clock(std::function<double()> clock) { clock_ = std::move(clock); }
  void on_alert(std::function<void(const DefenderAlert&)> call) { on_alert_ = std::move(call); }

 private:
  /// The image by which a query finds its track.
  [[nodiscard]] MatchedImage matched_form(const Image& query, const Image& thumbnail,
                                          const Purified& purified) const;
  /// The answer that the track remembers for this very query, if it may be given again.
  [[nodiscard]] std::optional<Answer> recalled(const Track& track, std::uint64_t hash) const;
  /// Records a query that would get another label than its track's first, and may lock the track.
  /// `weight` is from `Signs::weight_of`.
  void note_conflict(Track& track, double weight);
  /// `own` is the query as a track would keep it, still without its answer.
  Answer decide(Track& track, Anchor own, const Image& query, const Purified& purified);
  /// Drops another model's answers, and judges the oldest and the least perturbed queries again.
  void renew(Track& track, Shape shape, const ModelMark& mark);
  void report(DefenderAlert alert, bool turned_suspicious);
  /// Tries up to `probes` changes to the query, until the first line gives the earlier query's
  /// label. Returns that answer, or nothing.
  std::optional<Answer> move_to(const Anchor& earlier, Track& track, const Image& query,
                                const Purified& purified);
  /// The scores that are shown for an answer.
  [[nodiscard]] Answer shown(const Track& track, const Answer& answer) const;

  std::shared_ptr<Classifier> model_;
  DefenderOptions options_;
  Policy policy_;
  double epsilon_;
  Rng rng_;
  FirstLine first_line_;
  Rules rules_;
  Signs signs_;
  TrackStoreOptions store_options_;
  std::unique_ptr<TrackStore> store_;
  OptimizerCache optimizers_;
  CurrentModel current_model_;
  std::function<void(const DefenderAlert&)> on_alert_;
  std::function<double()> clock_;
  std::atomic<std::uint64_t> queries_ = 0;
  std::atomic<std::uint64_t> probes_ = 0;
  std::atomic<std::uint64_t> attacks_seen_ = 0;
  std::atomic<std::uint64_t> perturbed_queries_ = 0;
  std::atomic<std::uint64_t> conflicts_ = 0;
  std::atomic<std::uint64_t> locks_ = 0;
  std::atomic<std::uint64_t> lock_refusals_ = 0;
};

}  // namespace r2b2
