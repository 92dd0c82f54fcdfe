#pragma once

#include "defense/alert.hpp"
#include "defense/model_mark.hpp"
#include "r2b2/defender.hpp"

namespace r2b2 {

/// What a defender has counted beside its `DefenderStats`.
struct WatchStats {
  /// First queries of a track that looked perturbed.
  std::uint64_t perturbed_queries = 0;
  /// Alerts of high severity.
  std::uint64_t conflicts = 0;
  std::uint64_t locks = 0;
  /// Queries that were refused so that a track shows one label.
  std::uint64_t lock_refusals = 0;
};

struct LockedTrackInfo {
  std::uint64_t track;
  int label;
  std::uint64_t queries;
  /// Which of the track's locks this is, from 1.
  int count;
  double seconds_left;
};

/// A defender with what a server needs of it. Call `follow`, `on_alert` and `adopt` before any
/// query.
class ServedDefender : public Defender {
 public:
  enum class Adopted { kAll, kTracksOfAnotherModel, kNothing };

  explicit ServedDefender(std::unique_ptr<DefenderEngine> engine);

  /// From now on, a track's stored answers are used only if they came from the current model, as
  /// its `ModelMark` tells.
  void follow(const CurrentModel& model);
  /// `call` runs on the thread of the query, under no lock.
  void on_alert(std::function<void(const DefenderAlert&)> call);
  /// As `load`, after `follow`, but also from a file of another model. Nothing is taken from one
  /// for images of another shape.
  Adopted adopt(const std::filesystem::path& file, const std::string& model_id);

  [[nodiscard]] WatchStats watch_stats() const;
  /// The tracks that are locked now.
  [[nodiscard]] std::vector<LockedTrackInfo> locks();
  /// Ends a track's lock. With `forget` its next query also decides its label anew, and its next
  /// lock is a first one. False if there is no such track.
  bool lift_lock(std::uint64_t track, bool forget);

  DefenderEngine& engine() { return served_; }

 private:
  ServedDefender(DefenderEngine& served, std::unique_ptr<DefenderEngine>& owner);

  DefenderEngine& served_;
  CurrentModel model_;
};

}  // namespace r2b2
