#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "defense/matching.hpp"
#include "r2b2/random.hpp"
#include "state/track.hpp"

namespace r2b2 {

/// A track for the length of one query. Other queries of the track wait until this is destroyed.
class LockedTrack {
 public:
  virtual ~LockedTrack() = default;

  virtual Track& track() = 0;
  /// Stores the changes to the track, and makes room for them. Without this call they may be lost.
  virtual void commit() = 0;
};

struct StoreUsage {
  std::uint64_t tracks = 0;
  std::uint64_t bytes = 0;
  /// Since the store was opened.
  std::uint64_t evictions = 0;
};

/// Where a defender's tracks live. Safe across threads, and a locked track holds up no other. To
/// stay under its cap a store may drop any track, also a locked one.
class TrackStore {
 public:
  explicit TrackStore(const TrackFormat& format) : format_(format) {}
  TrackStore(const TrackStore&) = delete;
  TrackStore& operator=(const TrackStore&) = delete;
  virtual ~TrackStore() = default;

  [[nodiscard]] const TrackFormat& format() const { return format_; }

  /// The oldest track that matches a thumbnail, or a new one that starts with it. This is atomic:
  /// matching images that arrive at once get one track.
  virtual std::unique_ptr<LockedTrack> find_or_create(const MatchedImage& image) = 0;

  /// A track that `for_each` has shown, as it is now.
  virtual std::unique_ptr<LockedTrack> reopen(const Track& shown) = 0;

  /// Visits each track while no query is changing it, in the order in which to `restore` them.
  virtual void for_each(const std::function<void(const Track&)>& visit) const = 0;
  /// Takes in a saved track, unless there is one of its number.
  virtual void restore(Track track) = 0;

  [[nodiscard]] virtual StoreUsage usage() const = 0;

 private:
  TrackFormat format_;
};

/// What a defender asks of its store.
struct TrackStoreOptions {
  TrackFormat format;
  /// As `TrackIndex` takes them.
  double radius;
  double epsilon;
  std::size_t max_bytes;
  /// For the sketches by which candidates are found.
  Rng secret;
};

using OpenTrackStore = std::function<std::unique_ptr<TrackStore>(const TrackStoreOptions&)>;

}  // namespace r2b2
