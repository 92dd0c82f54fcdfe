#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "r2b2/classifier.hpp"
#include "r2b2/defender_kit.hpp"

namespace r2b2 {

struct DefenderOptions {
  enum class OnConflict { kAnswer, kReject };

  /// The attacker's L-infinity budget. By default the kit's, and without one 0.05.
  std::optional<double> epsilon;
  /// From `load_kit` or `load_defender_kit`. The defender works without one, but then does nothing
  /// for the first query of an attack.
  DefenderKit kit;
  /// To keep a track's label, the defender may search for a change to the query that gets it, as in
  /// the paper. This is the most changes that it tries. At 0 the label is kept without a search,
  /// which protects as many images.
  int probes = 0;
  /// Shows the same scores for all queries of a track that have one label, so that they tell an
  /// attacker nothing new.
  bool hold = true;
  /// What to do with a query that looks perturbed, and gets another label than a more confident
  /// earlier query that could lie in the same epsilon ball.
  OnConflict on_conflict = OnConflict::kAnswer;
  /// The cap on the memory for tracks (groups of near-duplicate queries), in MiB.
  double memory = 480;
  /// By default from the system. Whoever knows it can predict the defender's moves.
  std::optional<std::uint64_t> seed;
  /// Called with a track's number when it first looks like an attack.
  std::function<void(std::uint64_t track)> on_suspicious;
  /// Allows each track only one label. A query that would get another is refused. Unless it looks
  /// like an ordinary copy of the picture, all queries of its track are then refused for a while.
  bool lock = false;
  /// The seconds of a track's first lock. Each further one lasts twice as long.
  double cooldown = 300;
};

struct DefenderStats {
  std::uint64_t queries = 0;
  /// Passes of the model that were spent on moves.
  std::uint64_t probes = 0;
  /// Tracks that have looked like an attack.
  std::uint64_t attacks_seen = 0;
  std::uint64_t evictions = 0;
  /// What is held now.
  std::uint64_t tracks = 0;
  std::uint64_t bytes = 0;
};

class DefenderEngine;

/// The R2-B2 defender around a classifier. It needs no labels, and is safe across threads. Each
/// label is one that the model and the kit give for an image within 3 epsilon of the query.
class Defender : public Classifier {
 public:
  explicit Defender(std::shared_ptr<Classifier> model, const DefenderOptions& options = {});
  /// For the library's own variants.
  explicit Defender(std::unique_ptr<DefenderEngine> engine);
  ~Defender() override;

  /// True if the model has gradients. They are the gradients of the answer that an image would get
  /// as a first query, and computing them changes no track.
  [[nodiscard]] bool has_gradients() const override;
  [[nodiscard]] DefenderStats stats() const;

  /// Writes the tracks, which hold users' images and the model's answers. A crash leaves the old
  /// file or the new. `model_id` is any text that changes when the model does.
  void save(const std::filesystem::path& file, const std::string& model_id) const;
  /// Adds the tracks of a saved file. Throws InputError if it is damaged or for another model.
  void load(const std::filesystem::path& file, const std::string& model_id);

 private:
  std::vector<Answer> answer(std::span<const Image> images) override;
  std::vector<Gradient> differentiate(std::span<const Image> images,
                                      const LossSlope& slope) override;

  std::unique_ptr<DefenderEngine> engine_;
};

}  // namespace r2b2
