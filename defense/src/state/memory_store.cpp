#include "state/memory_store.hpp"

#include <algorithm>
#include <numeric>

#include "data/image/pixels.hpp"
#include "state/thumbnail.hpp"

namespace r2b2 {

class MemoryStore::Lock : public LockedTrack {
 public:
  Lock(MemoryStore& store, std::shared_ptr<GuardedTrack> guarded)
      : store_(store), guarded_(std::move(guarded)), lock_(guarded_->mutex) {}

  Track& track() override { return guarded_->track; }
  void commit() override { store_.update(guarded_->track, Clock::now()); }

 private:
  MemoryStore& store_;
  std::shared_ptr<GuardedTrack> guarded_;
  std::scoped_lock<std::mutex> lock_;
};

MemoryStore::MemoryStore(const TrackStoreOptions& options)
    : TrackStore(options.format),
      options_(options),
      shape_(thumbnail_shape(options.format.shape)),
      index_(shape_, options.radius, options.epsilon, options.secret) {}

std::unique_ptr<LockedTrack> MemoryStore::find_or_create(const MatchedImage& image) {
  const TrackIndex::Key key = index_.key_of(image.image, image.is_purified);
  // One lock covers search and insertion, or queries sent at once would each start a track.
  std::unique_lock lock(mutex_);
  const Entry* found = oldest_match(key);
  std::shared_ptr<GuardedTrack> guarded = found != nullptr ? found->guarded : nullptr;
  if (!guarded) {
    guarded = std::make_shared<GuardedTrack>(Track{next_id_, stored_image(image.image)});
    insert(guarded, key.sketch, Clock::now());
  }
  lock.unlock();
  return std::make_unique<Lock>(*this, std::move(guarded));
}

void MemoryStore::for_each(const std::function<void(const Track&)>& visit) const {
  std::vector<std::shared_ptr<GuardedTrack>> tracks;
  {
    const std::scoped_lock lock(mutex_);
    for (const Queue& queue : queues_) {
      std::transform(queue.begin(), queue.end(), std::back_inserter(tracks),
                     [](const Entry& entry) { return entry.guarded; });
    }
  }
  for (const std::shared_ptr<GuardedTrack>& guarded : tracks) {
    std::unique_lock lock(guarded->mutex);
    const Track copy = guarded->track;  // Its queries need not wait for a slow visitor.
    lock.unlock();
    visit(copy);
  }
}

void MemoryStore::restore(Track track) { held_or_inserted(track, Clock::now()); }

StoreUsage MemoryStore::usage() const {
  const std::scoped_lock lock(mutex_);
  return {by_id_.size(), total_bytes(), evictions_};
}

std::optional<MemoryStore::Summary> MemoryStore::match(const MatchedImage& image) const {
  const TrackIndex::Key key = index_.key_of(image.image, image.is_purified);
  const std::scoped_lock lock(mutex_);
  const Entry* found = oldest_match(key);
  return found != nullptr ? std::optional(found->summary()) : std::nullopt;
}

std::vector<MemoryStore::Summary> MemoryStore::summaries() const {
  const std::scoped_lock lock(mutex_);
  std::vector<Summary> all;
  for (const Queue& queue : queues_) {
    std::transform(queue.begin(), queue.end(), std::back_inserter(all),
                   [](const Entry& entry) { return entry.summary(); });
  }
  return all;
}

std::unique_ptr<LockedTrack> MemoryStore::lock(const Summary& summary) {
  Track begun{summary.id, summary.first};
  return std::make_unique<Lock>(*this, held_or_inserted(begun, Clock::now()).first);
}

void MemoryStore::merge(Track track, Clock::time_point used) {
  const auto [guarded, inserted] = held_or_inserted(track, used);
  if (inserted) {
    return;
  }
  const std::unique_lock lock(guarded->mutex, std::try_to_lock);
  if (lock && track.queries > guarded->track.queries) {
    guarded->track.become(std::move(track));
    update(guarded->track, used);
  }
}

bool MemoryStore::touch(std::uint64_t id, std::uint64_t queries, Clock::time_point used) {
  const std::scoped_lock lock(mutex_);
  const auto found = by_id_.find(id);
  if (found == by_id_.end() || found->second->queries < queries) {
    return false;
  }
  Queue& queue = queues_[found->second->tier];
  queue.splice(queue.end(), queue, found->second);
  found->second->used = used;
  return true;
}

void MemoryStore::erase(std::uint64_t id) {
  const std::scoped_lock lock(mutex_);
  if (const auto found = by_id_.find(id); found != by_id_.end()) {
    remove(found->second);
  }
}

void MemoryStore::erase_unused_since(Clock::time_point time) {
  const std::scoped_lock lock(mutex_);
  for (Queue& queue : queues_) {
    while (!queue.empty() && queue.front().used < time) {
      remove(queue.begin());
    }
  }
}

void MemoryStore::number_from(std::uint64_t id) {
  const std::scoped_lock lock(mutex_);
  next_id_ = std::max(next_id_, id);
}

std::pair<std::shared_ptr<MemoryStore::GuardedTrack>, bool> MemoryStore::held_or_inserted(
    Track& track, Clock::time_point used) {
  std::unique_lock lock(mutex_);
  Sketch sketch{};
  if (!by_id_.contains(track.id)) {
    lock.unlock();
    sketch = index_.key_of(from_bytes(shape_, *track.first)).sketch;
    lock.lock();
  }
  if (const auto found = by_id_.find(track.id); found != by_id_.end()) {
    return {found->second->guarded, false};
  }
  const auto guarded = std::make_shared<GuardedTrack>(std::move(track));
  insert(guarded, sketch, used);
  return {guarded, true};
}

void MemoryStore::update(const Track& track, Clock::time_point used) {
  const std::size_t bytes = track.bytes();
  const int tier = track.tier();
  const std::scoped_lock lock(mutex_);
  const auto found = by_id_.find(track.id);
  if (found == by_id_.end() || &found->second->guarded->track != &track) {
    return;  // It was evicted while its query ran.
  }
  Entry& entry = *found->second;
  queues_[tier].splice(queues_[tier].end(), queues_[entry.tier], found->second);
  bytes_[entry.tier] -= entry.bytes;
  bytes_[tier] += bytes;
  entry.bytes = bytes;
  entry.tier = tier;
  entry.queries = track.queries;
  entry.used = used;
  evict();
}

const MemoryStore::Entry* MemoryStore::oldest_match(const TrackIndex::Key& key) const {
  const std::vector<std::size_t> matches = index_.matches_among(index_.candidates(key), key);
  // The oldest track wins, so that an attacker gains nothing by starting a poisoned track later. A
  // track that has answered no query comes last: it may have been abandoned in a Redis outage.
  const auto rank = [&](std::size_t position) {
    const Entry& entry = *by_position_[position];
    return std::pair(entry.queries == 0, entry.guarded->track.id);
  };
  const auto oldest = std::ranges::min_element(matches, {}, rank);
  return oldest != matches.end() ? &*by_position_[*oldest] : nullptr;
}

void MemoryStore::insert(const std::shared_ptr<GuardedTrack>& guarded, const Sketch& sketch,
                         Clock::time_point used) {
  const Track& track = guarded->track;
  Queue& queue = queues_[track.tier()];
  const auto entry = queue.insert(queue.end(), {guarded, by_position_.size(), track.bytes(),
                                                track.tier(), track.queries, used});
  bytes_[entry->tier] += entry->bytes;
  by_id_.emplace(track.id, entry);
  index_.push_back(sketch, track.first->data());
  by_position_.push_back(entry);
  next_id_ = std::max(next_id_, track.id + 1);
  evict();
}

void MemoryStore::remove(Queue::iterator entry) {
  index_.remove(entry->position);
  by_position_[entry->position] = by_position_.back();
  by_position_.back()->position = entry->position;
  by_position_.pop_back();
  by_id_.erase(entry->guarded->track.id);
  bytes_[entry->tier] -= entry->bytes;
  queues_[entry->tier].erase(entry);
}

/// Evicts from the lowest tier first. A tier keeps a fifth of the memory, and its newest track, so
/// that a flood of fake attacks can't stop new tracks from forming.
int MemoryStore::tier_to_evict() const {
  for (int tier = 0; tier < Track::kTiers; ++tier) {
    if (bytes_[tier] > options_.max_bytes / 5 && queues_[tier].size() > 1) {
      return tier;
    }
  }
  return static_cast<int>(std::max_element(bytes_.begin(), bytes_.end()) - bytes_.begin());
}

void MemoryStore::evict() {
  while (by_id_.size() > 1 && total_bytes() > options_.max_bytes) {
    remove(queues_[tier_to_evict()].begin());
    ++evictions_;
  }
}

std::size_t MemoryStore::total_bytes() const {
  return std::accumulate(bytes_.begin(), bytes_.end(), std::size_t{0});
}

std::unique_ptr<TrackStore> open_memory_store(const TrackStoreOptions& options) {
  return std::make_unique<MemoryStore>(options);
}

}  // namespace r2b2
