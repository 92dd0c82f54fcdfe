// Redis holds the tracks and their locks. Each replica keeps a local copy of all tracks, which it
// syncs from Redis's list of changes. Queries are matched in the copy, under the replica's own
// secret. During a Redis outage the copy serves alone, and afterward uploads what Redis lacks.

#include <fmt/core.h>

#include <atomic>
#include <thread>
#include <utility>

#include "data/support/periodic.hpp"
#include "data/support/text.hpp"
#include "defender/engine.hpp"
#include "defender/options.hpp"
#include "r2b2/error.hpp"
#include "state/redis/eviction_watch.hpp"
#include "state/thumbnail.hpp"
#include "state/track_codec.hpp"

namespace r2b2 {
namespace {

using Clock = MemoryStore::Clock;
using std::to_string;

/// Tracks that are listed or fetched in one call.
constexpr std::size_t kPage = 64;
constexpr std::chrono::milliseconds kBeat(200);

/// A track's bytes as counted against the memory cap: at least what it takes here or in Redis.
std::string weight_of(const Track& track) {
  constexpr std::size_t kKeysAndLists = 400;
  return to_string(track.bytes() + kKeysAndLists);
}

class RedisStore : public TrackStore {
 public:
  RedisStore(const TrackStoreOptions& options, SharingOptions sharing)
      : TrackStore(options.format),
        sharing_(std::move(sharing)),
        group_(sharing_.name + ":" + r2b2::to_string(options.format.shape)),
        // 2 is the version of the key layout. The braces make a Redis Cluster hash tag.
        prefix_("r2b2:2:{" + group_ + "}:"),
        max_bytes_(options.max_bytes),
        client_(sharing_.address, sharing_.ca_file, tracks_script()),
        evictions_(client_, max_bytes_, [this](const std::string& text) { log(text); }),
        copy_(options),
        creating_(options) {
    try {
      join();
      has_unshared_ = false;  // All that the copy holds has just come from Redis.
    } catch (const RedisError& error) {
      if (error.kind() == RedisError::Kind::kRefused) {
        throw InputError(refusal(error));
      }
      if (client_.speaks_the_other_scheme()) {
        throw InputError(fmt::format("{} {}", sharing_.address.text(),
                                     sharing_.address.tls
                                         ? "takes no TLS. Give it as redis://."
                                         : "takes only TLS. Give it as rediss://."));
      }
      report_outage(error);
    }
    // The heartbeat has its own thread: syncing can block on a query, and Redis frees the locks of
    // a replica that misses its heartbeat.
    heart_.emplace(kBeat, [this] { attempt([&] { beat(); }); });
    follower_.emplace(kBeat, [this] { follow(); });
  }

  ~RedisStore() override { stopping_ = true; }

  std::unique_ptr<LockedTrack> find_or_create(const MatchedImage& image) override {
    std::unique_ptr<LockedTrack> locked;
    if (attempt([&] { locked = acquire(copy_.lock(agreed_track_for(image))); })) {
      return locked;
    }
    // Without Redis, new ids come from the clock, as Redis's do, so they stay distinct and ordered
    // by age.
    const auto time = std::chrono::system_clock::now().time_since_epoch();
    copy_.number_from(std::chrono::duration_cast<std::chrono::microseconds>(time).count());
    return std::make_unique<SharedLock>(*this, copy_.find_or_create(image), "", -1);
  }

  std::unique_ptr<LockedTrack> reopen(const Track& shown) override {
    std::unique_ptr<LockedTrack> locked;
    if (attempt([&] { locked = acquire(copy_.reopen(shown)); })) {
      return locked;
    }
    return std::make_unique<SharedLock>(*this, copy_.reopen(shown), "", -1);
  }

  void for_each(const std::function<void(const Track&)>& visit) const override {
    copy_.for_each(visit);
  }

  void restore(Track track) override {
    copy_.restore(std::move(track));
    has_unshared_ = true;
  }

  [[nodiscard]] StoreUsage usage() const override {
    const std::scoped_lock lock(usage_mutex_);
    StoreUsage usage = connected_ ? usage_ : copy_.usage();
    usage.evictions = usage_.evictions;
    return usage;
  }

  [[nodiscard]] SharingStatus status() const {
    return {connected_, outages_, evictions_.evicted_keys()};
  }

 private:
  class SharedLock : public LockedTrack {
   public:
    /// `holder` is the token under which Redis gave the track, or empty. Redis's copy has
    /// `stored_queries`, or -1 if there is none.
    SharedLock(RedisStore& store, std::unique_ptr<LockedTrack> local, std::string holder,
               std::int64_t stored_queries)
        : store_(store),
          local_(std::move(local)),
          holder_(std::move(holder)),
          stored_queries_(stored_queries) {}

    ~SharedLock() override {
      if (!holder_.empty()) {
        store_.attempt([&] { store_.run("release", {to_string(track().id), holder_}); });
      }
    }

    Track& track() override { return local_->track(); }

    void commit() override {
      local_->commit();
      const bool changed = static_cast<std::int64_t>(track().queries) != stored_queries_;
      if (!store_.attempt([&] { store_.put(track(), holder_, changed); })) {
        store_.has_unshared_ = true;
      }
      holder_.clear();
    }

   private:
    RedisStore& store_;
    std::unique_ptr<LockedTrack> local_;
    std::string holder_;
    std::int64_t stored_queries_;
  };

  /// Finds or creates the image's track. If several replicas create one at once, each takes the
  /// oldest, which Redis listed first.
  MemoryStore::Summary agreed_track_for(const MatchedImage& image) {
    if (const auto known = copy_.match(image); known && known->queries > 0) {
      return *known;
    }
    // Matching queries wait here for the first, so that this replica creates only one track for
    // them.
    const std::unique_ptr<LockedTrack> turn = creating_.find_or_create(image);
    const std::shared_ptr<void> end_turn(
        nullptr, [&](void* /*none*/) { creating_.erase(turn->track().id); });
    std::optional<MemoryStore::Summary> track = copy_.match(image);
    const bool creates = !track;
    if (creates) {
      const Track begun{0, stored_image(image.image)};
      const RedisReply id = run("create", {weight_of(begun), encode_track(begun)});
      track = {static_cast<std::uint64_t>(id.number), begun.first};
      copy_.merge({track->id, track->first}, Clock::now());
    }
    if (track->queries == 0) {
      catch_up();
    }
    const std::optional<MemoryStore::Summary> oldest = copy_.match(image);
    if (!oldest || oldest->id == track->id || (oldest->id > track->id && oldest->queries == 0)) {
      return *track;
    }
    if (creates) {
      copy_.erase(track->id);
      run("withdraw", {to_string(track->id)});
    }
    return *oldest;
  }

  /// Waits for other replicas' queries of the track, and brings it up to date.
  std::unique_ptr<LockedTrack> acquire(std::unique_ptr<LockedTrack> local) {
    constexpr std::chrono::microseconds kLongestPause(5000);
    Track& track = local->track();
    for (std::chrono::microseconds pause(200);; pause = std::min(2 * pause, kLongestPause)) {
      require_connected();
      const std::string holder = to_string(token_);
      const RedisReply reply =
          run_as(holder, "acquire", {to_string(track.id), to_string(track.queries)});
      if (!reply.items.empty()) {
        std::int64_t stored_queries = reply[0].number;
        if (std::optional<Track> later = decoded(track.id, reply[1].text)) {
          track.become(std::move(*later));
        } else if (!reply[1].text.empty()) {
          stored_queries = -1;
        }
        return std::make_unique<SharedLock>(*this, std::move(local), holder, stored_queries);
      }
      std::this_thread::sleep_for(pause);
    }
  }

  void put(const Track& track, const std::string& holder, bool with_record) {
    note_usage(run("put", {to_string(track.id), holder, to_string(track.tier()), weight_of(track),
                           to_string(track.queries), with_record ? encode_track(track) : ""}));
  }

  /// Nothing for a record that is empty or damaged. The next query of its track replaces that.
  [[nodiscard]] std::optional<Track> decoded(std::uint64_t id, const std::string& record) const {
    try {
      if (record.empty()) {
        return std::nullopt;
      }
      Track stored = decode_track(record, format());
      Track track{id, stored.first};  // A track's first record is written before it has a number.
      track.become(std::move(stored));
      return track;
    } catch (const std::exception&) {
      return std::nullopt;
    }
  }

  /// Afterward the copy has every track that Redis had when this was called.
  void catch_up() {
    const std::uint64_t ticket = pages_begun_;
    const std::scoped_lock lock(cursor_mutex_);
    while (last_page_ <= ticket) {
      if (stopping_ || (!connected_ && !joining_)) {
        throw RedisError("it is away");
      }
      const std::uint64_t page = ++pages_begun_;
      const RedisReply rows = run("changes", {to_string(cursor_), to_string(kPage)});
      take_in(rows.items);
      last_page_ = rows.items.size() < kPage ? page : last_page_;
    }
  }

  void take_in(const std::vector<RedisReply>& rows) {
    std::vector<std::string> ids;
    std::vector<std::pair<std::uint64_t, Clock::time_point>> wanted;
    for (const RedisReply& row : rows) {
      const auto id = static_cast<std::uint64_t>(row[0].number);
      const Clock::time_point used = Clock::now() - std::chrono::microseconds(row[3].number);
      if (row[2].number >= 0 && !copy_.touch(id, row[2].number, used)) {
        ids.push_back(to_string(id));
        wanted.emplace_back(id, used);
      }
    }
    const RedisReply records = ids.empty() ? RedisReply() : run("records", ids);
    for (std::size_t i = 0; i < wanted.size(); ++i) {
      if (std::optional<Track> track = decoded(wanted[i].first, records[i].text)) {
        copy_.merge(std::move(*track), wanted[i].second);
      }
    }
    cursor_ = rows.empty() ? cursor_ : rows.back()[1].number;
  }

  /// Gives Redis each track that it lacks, or has with fewer queries.
  void share_copy() {
    const std::vector<MemoryStore::Summary> all = copy_.summaries();
    for (std::size_t start = 0; start < all.size() && !stopping_; start += kPage) {
      const auto page = std::span(all).subspan(start, std::min(kPage, all.size() - start));
      std::vector<std::string> ids(page.size());
      std::transform(page.begin(), page.end(), ids.begin(),
                     [](const MemoryStore::Summary& each) { return to_string(each.id); });
      const RedisReply stored = run("queries", ids);
      for (std::size_t i = 0; i < page.size(); ++i) {
        if (static_cast<std::int64_t>(page[i].queries) >
            std::max<std::int64_t>(stored[i].number, 0)) {
          put(copy_.lock(page[i])->track(), "", true);
        }
      }
    }
  }

  void beat() {
    const RedisReply reply = run("beat", {});
    if (epoch_.exchange(reply[1].number) != reply[1].number) {
      has_unshared_ = true;
      is_new_epoch_ = true;
      const std::scoped_lock lock(usage_mutex_);
      evictions_seen_ = reply[0][2].number;
    }
    note_usage(reply[0]);
  }

  void join() {
    // Locks that could not be released lapse with the old token.
    token_ = seed_or_entropy(std::nullopt);
    run("check", {});
    evictions_.begin();
    while (run("migrate", {"r2b2:1:" + group_ + ":"}).number > 0 && !stopping_) {
    }
    beat();
    joining_ = true;
    const std::shared_ptr<void> end_joining(nullptr, [&](void* /*none*/) { joining_ = false; });
    follow_changes();
    has_unshared_ = true;  // Redis may have come back from an older snapshot.
    connected_ = true;
  }

  void follow_changes() {
    if (is_new_epoch_.exchange(false)) {
      const std::scoped_lock lock(cursor_mutex_);
      cursor_ = 0;  // The cursor is a time on the previous server's clock.
    }
    catch_up();
  }

  void follow() {
    copy_.erase_unused_since(Clock::now() - std::chrono::duration_cast<Clock::duration>(
                                                std::chrono::duration<double>(sharing_.lifetime)));
    if (!connected_) {
      try {
        join();
        log(fmt::format("tracks are shared through {} again", sharing_.address.text()));
        last_refusal_.clear();
      } catch (const RedisError& error) {
        // Redis may have come back with settings that refuse this replica.
        if (error.kind() == RedisError::Kind::kRefused && last_refusal_ != error.what()) {
          last_refusal_ = error.what();
          log("error: " + refusal(error));
        }
        return;
      }
    }
    attempt([&] {
      evictions_.look();
      follow_changes();
      if (has_unshared_.exchange(false)) {
        share_copy();
      }
    });
  }

  /// Does the work if Redis is there. False if it is not, or turns out not to be.
  template <class Work>
  bool attempt(const Work& work) {
    try {
      require_connected();
      work();
      return true;
    } catch (const RedisError& error) {
      if (connected_.exchange(false) && !stopping_) {
        report_outage(error);
      }
      return false;
    }
  }

  void require_connected() const {
    if (!connected_) {
      throw RedisError("it is away");
    }
  }

  void report_outage(const RedisError& error) {
    ++outages_;
    log(fmt::format("warning: {} {} ({}). This replica answers from its own memory meanwhile.",
                    sharing_.address.text(),
                    error.kind() == RedisError::Kind::kRefused ? "refuses this server" : "is away",
                    printable(error.what())));
  }

  [[nodiscard]] std::string refusal(const RedisError& error) const {
    const std::string cause = printable(error.what());
    const auto says = [&](const char* words) { return cause.find(words) != std::string::npos; };
    const char* advice = says("READONLY") ? " Give the address of the primary."
                         : says("NOPERM") || says("user executing the script")
                             ? " docs/serving.md gives the ACL that it needs."
                             : "";
    return fmt::format("{} refuses this server: {}{}{}", sharing_.address.text(), cause,
                       cause.ends_with('.') ? "" : ".", advice);
  }

  void log(const std::string& text) const {
    if (sharing_.log) {
      sharing_.log(text);
    }
  }

  void note_usage(const RedisReply& reply) {
    const std::scoped_lock lock(usage_mutex_);
    usage_.tracks = reply[0].number;
    usage_.bytes = reply[1].number;
    if (reply[2].number > evictions_seen_) {
      usage_.evictions += reply[2].number - std::exchange(evictions_seen_, reply[2].number);
    }
  }

  RedisReply run(const char* operation, std::vector<std::string> arguments) {
    return run_as(to_string(token_), operation, std::move(arguments));
  }

  RedisReply run_as(const std::string& token, const char* operation,
                    std::vector<std::string> arguments) {
    arguments.insert(
        arguments.begin(),
        {operation, token, fmt::format("{:.0f}", sharing_.lifetime * 1000), to_string(max_bytes_)});
    return client_.run(prefix_, arguments);
  }

  SharingOptions sharing_;
  /// The name and the image shape. Replicas with the same group share tracks.
  std::string group_;
  std::string prefix_;
  std::size_t max_bytes_;
  RedisClient client_;
  EvictionWatch evictions_;
  std::string last_refusal_;
  MemoryStore copy_;
  /// The images for which a track is being agreed on.
  MemoryStore creating_;

  std::atomic<bool> connected_ = false;
  std::atomic<bool> joining_ = false;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> has_unshared_ = false;
  std::atomic<bool> is_new_epoch_ = false;
  std::atomic<std::uint64_t> token_ = 0;
  std::atomic<std::int64_t> epoch_ = 0;
  std::atomic<std::uint64_t> outages_ = 0;

  std::atomic<std::uint64_t> pages_begun_ = 0;
  std::mutex cursor_mutex_;
  /// Redis's clock at the last change that was taken in.
  std::int64_t cursor_ = 0;
  /// The latest page that reached the end of the changes.
  std::uint64_t last_page_ = 0;

  mutable std::mutex usage_mutex_;
  StoreUsage usage_;
  /// Redis's count of evicted tracks. It predates this replica, and restarts when Redis loses its
  /// data.
  std::int64_t evictions_seen_ = 0;

  // Last, so that they stop first.
  std::optional<Periodic> heart_;
  std::optional<Periodic> follower_;
};

}  // namespace

std::function<SharingStatus()> share_tracks(ServedDefender& defender,
                                            const SharingOptions& options) {
  const RedisStore* opened = nullptr;
  defender.engine().replace_store([&](const TrackStoreOptions& store_options) {
    auto store = std::make_unique<RedisStore>(store_options, options);
    opened = store.get();
    return store;
  });
  return [opened] { return opened->status(); };
}

}  // namespace r2b2
