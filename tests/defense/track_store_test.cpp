#include <map>

#include "defender/engine.hpp"
#include "state/track_codec.hpp"
#include "support/testing.hpp"

namespace r2b2 {
namespace {

/// Holds each track as bytes between queries, as a store in another process would. It borrows the
/// memory store's matching, and serves one thread.
class SerializingStore : public TrackStore {
 public:
  explicit SerializingStore(const TrackStoreOptions& options)
      : TrackStore(options.format), index_(open_memory_store(options)) {}

  std::unique_ptr<LockedTrack> find_or_create(const MatchedImage& image) override {
    const std::unique_ptr<LockedTrack> found = index_->find_or_create(image);
    std::string& bytes =
        bytes_.try_emplace(found->track().id, encode_track(found->track())).first->second;
    return std::make_unique<Copy>(bytes, format());
  }

  std::unique_ptr<LockedTrack> reopen(const Track& shown) override {
    return std::make_unique<Copy>(bytes_.at(shown.id), format());
  }

  void for_each(const std::function<void(const Track&)>& visit) const override {
    for (const auto& [id, bytes] : bytes_) {
      visit(decode_track(bytes, format()));
    }
  }

  void restore(Track track) override {
    bytes_.try_emplace(track.id, encode_track(track));
    index_->restore(std::move(track));
  }

  [[nodiscard]] StoreUsage usage() const override { return index_->usage(); }

 private:
  class Copy : public LockedTrack {
   public:
    Copy(std::string& bytes, const TrackFormat& format)
        : bytes_(bytes), track_(decode_track(bytes, format)) {}

    Track& track() override { return track_; }
    void commit() override { bytes_ = encode_track(track_); }

   private:
    std::string& bytes_;
    Track track_;
  };

  std::unique_ptr<TrackStore> index_;
  std::map<std::uint64_t, std::string> bytes_;
};

/// Lets several defenders use one store.
class BorrowedStore : public TrackStore {
 public:
  explicit BorrowedStore(TrackStore& store) : TrackStore(store.format()), store_(store) {}

  std::unique_ptr<LockedTrack> find_or_create(const MatchedImage& image) override {
    return store_.find_or_create(image);
  }
  std::unique_ptr<LockedTrack> reopen(const Track& shown) override { return store_.reopen(shown); }
  void for_each(const std::function<void(const Track&)>& visit) const override {
    store_.for_each(visit);
  }
  void restore(Track track) override { store_.restore(std::move(track)); }
  [[nodiscard]] StoreUsage usage() const override { return store_.usage(); }

 private:
  TrackStore& store_;
};

TEST(TrackStore, TwoDefendersThatShareSerializedTracksAnswerAsOneDoes) {
  constexpr Shape kShape{1, 8, 8};
  const auto model = linear_model(kShape, 2);
  const DefenderOptions options{.epsilon = 0.1, .probes = 2, .hold = false, .seed = 0};
  DefenderEngine alone(model, options, Policy::kLearnedMoves);
  DefenderEngine first(model, options, Policy::kLearnedMoves, [](const TrackStoreOptions& given) {
    return std::make_unique<SerializingStore>(given);
  });
  DefenderEngine second(model, options, Policy::kLearnedMoves,
                        [&](const TrackStoreOptions& /*given*/) {
                          return std::make_unique<BorrowedStore>(first.store());
                        });

  Rng rng(0);
  for (int track = 0; track < 2; ++track) {
    Image image = random_image(kShape, rng);
    while (std::abs(model->classify(image).margin(0)) > 0.02) {
      image = random_image(kShape, rng);  // Near the boundary, where labels have to be defended.
    }
    for (int i = 0; i < 120; ++i) {
      const Image query = clip_around(random_image(kShape, rng), image, 0.05);
      const Answer expected = alone.respond(query);
      const Answer found = (rng.sign() > 0 ? first : second).respond(query);
      ASSERT_EQ(found.log_probabilities, expected.log_probabilities);
      ASSERT_EQ(found.suspicious, expected.suspicious);
    }
  }
  EXPECT_EQ(first.stats().tracks, 2U);
  EXPECT_GT(alone.stats().probes, 2U * MoveHistory::kWindow);
  EXPECT_EQ(first.stats().probes + second.stats().probes, alone.stats().probes);
}

}  // namespace
}  // namespace r2b2
