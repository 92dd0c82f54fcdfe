#pragma once

#include <array>
#include <chrono>
#include <list>
#include <mutex>
#include <unordered_map>

#include "defense/track_index.hpp"
#include "state/track_store.hpp"

namespace r2b2 {

/// A store in this process. state_file.hpp carries it over a restart. Its own lock is never held
/// while it waits for a track's, and so never while a model runs.
class MemoryStore : public TrackStore {
 public:
  using Clock = std::chrono::steady_clock;

  explicit MemoryStore(const TrackStoreOptions& options);

  std::unique_ptr<LockedTrack> find_or_create(const MatchedImage& image) override;
  std::unique_ptr<LockedTrack> reopen(const Track& shown) override {
    return lock({shown.id, shown.first});
  }
  /// The least recently used first, within each tier.
  void for_each(const std::function<void(const Track&)>& visit) const override;
  void restore(Track track) override;
  [[nodiscard]] StoreUsage usage() const override;

  // The rest is for a store that keeps its copy of shared tracks in this one.

  /// What is known of a track without its lock.
  struct Summary {
    std::uint64_t id;
    StoredImage first;
    std::uint64_t queries = 0;
  };

  /// The track that `find_or_create` would find.
  [[nodiscard]] std::optional<Summary> match(const MatchedImage& image) const;
  [[nodiscard]] std::vector<Summary> summaries() const;
  /// Locks the track. If it was dropped after the summary was taken, it starts again empty.
  std::unique_ptr<LockedTrack> lock(const Summary& summary);
  /// Takes in a track, or a later copy of one that no query holds. It never waits for a query.
  void merge(Track track, Clock::time_point used);
  /// If it has the track with that many queries or more, notes its use and returns true.
  bool touch(std::uint64_t id, std::uint64_t queries, Clock::time_point used);
  void erase(std::uint64_t id);
  void erase_unused_since(Clock::time_point time);
  /// New tracks get this number or a higher one.
  void number_from(std::uint64_t id);

 private:
  class Lock;

  struct GuardedTrack {
    explicit GuardedTrack(Track given) : track(std::move(given)) {}

    /// Guards all of the track but its constant members.
    std::mutex mutex;
    Track track;
  };

  struct Entry {
    std::shared_ptr<GuardedTrack> guarded;
    std::size_t position;
    std::size_t bytes;
    int tier;
    std::uint64_t queries;
    Clock::time_point used;

    [[nodiscard]] Summary summary() const {
      return {guarded->track.id, guarded->track.first, queries};
    }
  };
  using Queue = std::list<Entry>;

  /// The stored track with `track`'s id, and false. If there is none, moves `track` into the store,
  /// and returns it with true.
  std::pair<std::shared_ptr<GuardedTrack>, bool> held_or_inserted(Track& track,
                                                                  Clock::time_point used);
  /// Takes note of a locked track's new size and tier.
  void update(const Track& track, Clock::time_point used);

  // These need `mutex_`.
  [[nodiscard]] const Entry* oldest_match(const TrackIndex::Key& key) const;
  void insert(const std::shared_ptr<GuardedTrack>& guarded, const Sketch& sketch,
              Clock::time_point used);
  void remove(Queue::iterator entry);
  [[nodiscard]] int tier_to_evict() const;
  void evict();
  [[nodiscard]] std::size_t total_bytes() const;

  TrackStoreOptions options_;
  Shape shape_;

  mutable std::mutex mutex_;
  std::array<Queue, Track::kTiers> queues_;
  std::array<std::size_t, Track::kTiers> bytes_{};
  std::unordered_map<std::uint64_t, Queue::iterator> by_id_;
  TrackIndex index_;
  std::vector<Queue::iterator> by_position_;
  std::uint64_t next_id_ = 1;
  std::uint64_t evictions_ = 0;
};

std::unique_ptr<TrackStore> open_memory_store(const TrackStoreOptions& options);

}  // namespace r2b2
