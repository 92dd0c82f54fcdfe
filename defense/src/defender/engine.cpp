#include "defense/src/defender/engine.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <algorithm>
#include <cmath>

#include "data/src/pixels.hpp"
#include "defense/src/defenses.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// A query takes over from an anchor if it looks less perturbed than this share of it.
constexpr double kClearlyCleaner = 0.7;

std::uint64_t hash_of(const Image& image, std::uint64_t key) {
  return XXH3_64bits_withSeed(image.pixels.data(), image.pixels.size() * sizeof(float), key);
}

/// The share of the values that differ by more than `limit`.
double share_beyond(const Image& a, const Image& b, double limit) {
  int count = 0;
  for (std::size_t i = 0; i < a.pixels.size(); ++i) {
    count += std::abs(a.pixels[i] - b.pixels[i]) > static_cast<float>(limit) ? 1 : 0;
  }
  return static_cast<double>(count) / a.shape.size();
}

/// A root mean square in which no value counts for more than `cap`, so that a few stray pixels
/// don't set a query apart.
double capped_distance(const Image& a, const Image& b, double cap) {
  float sum = 0;
  for (std::size_t i = 0; i < a.pixels.size(); ++i) {
    const float gap = std::min(std::abs(a.pixels[i] - b.pixels[i]), static_cast<float>(cap));
    sum += gap * gap;
  }
  return std::sqrt(static_cast<double>(sum) / a.shape.size());
}

std::shared_ptr<Classifier> required(std::shared_ptr<Classifier> model) {
  if (!model) {
    throw InputError("a defender needs a model to wrap");
  }
  return model;
}

}  // namespace

DefenderOptions resolved(DefenderOptions options, Shape shape) {
  options.epsilon = options.epsilon.value_or(options.kit.epsilon.value_or(0.05));
  options.seed = seed_or_entropy(options.seed);
  // Uncalibrated, it errs on the narrow side: what suits photographs would merge digits.
  options.kit.match_radius = options.kit.match_radius.value_or(0.6);
  Settings settings;
  settings.add_epsilon("epsilon", options.epsilon, "");
  settings.add("probes", options.probes, "", {0, 1000});
  settings.add("memory", options.memory, "", {0.001, 1e7});
  settings.add("match radius", options.kit.match_radius, "", {0, 2});
  settings.validate();
  require_pixel_units(*options.epsilon);
  if (!options.kit.autoencoder) {
    options.kit.autoencoder = make_cosine_basis(shape);
  }
  if (options.kit.autoencoder->image_shape() != shape) {
    throw InputError(fmt::format("the defender file is for {} images, but the model takes {}",
                                 to_string(options.kit.autoencoder->image_shape()),
                                 to_string(shape)));
  }
  return options;
}

Purified purify(const Image& query, const DefenderOptions& options) {
  if (!options.kit.purifier) {
    return {clamp_to_unit(query), static_cast<float>(rms_distance(query, box_blurred(query, 1)))};
  }
  const Image estimate = options.kit.purifier(query);
  return {clip_around(difference(query, estimate), query, *options.epsilon),
          static_cast<float>(rms_distance(estimate, Image(query.shape)))};
}

DefenderEngine::DefenderEngine(std::shared_ptr<Classifier> model, const DefenderOptions& options,
                               Policy policy)
    : model_(required(std::move(model))),
      options_(resolved(options, model_->input_shape())),
      policy_(policy),
      epsilon_(*options_.epsilon),
      rng_(*options_.seed),
      // Half a step of the 8-bit storage is always close.
      store_(model_->input_shape(), *options_.kit.match_radius,
             std::clamp((options_.kit.purifier ? 1 : 2) * epsilon_, 0.5 / 255, 0.1),
             static_cast<std::size_t>(options_.memory * (1U << 20U)), rng_.split("sketches")) {}

Answer DefenderEngine::respond(const Image& query) {
  ++queries_;
  const Purified purified = purify(query, options_);
  const std::shared_ptr<Track> track = store_.track_for(purified.image);
  std::unique_lock lock(track->mutex);
  const bool was_suspicious = track->suspicious();
  const std::uint64_t hash = hash_of(query, 0);
  std::optional<Answer> answer = track->recall(hash);
  if (!answer) {
    answer = respond_on(*track, query, purified);
    ++track->queries;
    track->remember(hash, *answer);
  }
  store_.update(*track);
  const bool suspicious = track->suspicious();
  lock.unlock();

  answer->suspicious = answer->suspicious || suspicious;
  if (suspicious && !was_suspicious) {
    ++attacks_seen_;
    if (options_.on_suspicious) {
      options_.on_suspicious(track->id);
    }
  }
  return *answer;
}

DefenderEngine::Neighbors DefenderEngine::find_anchors(Track& track, const Image& query,
                                                       const Purified& purified) const {
  // Purified images of one ball are within about epsilon of each other, and raw ones within twice
  // that. Farther than 2 epsilon they share no clean image, and an anchor has no say.
  const double holding_distance = (options_.kit.purifier ? 1 : 2) * epsilon_;
  const bool repeats = policy_ == Policy::kRepeatCleanest || policy_ == Policy::kRepeatFirst;
  Neighbors found;
  bool like_an_attack = false;
  for (std::size_t i = 0; i < track.anchors.size(); ++i) {
    const Anchor& anchor = track.anchors[i];
    const Image image = from_bytes(query.shape, *anchor.image);
    like_an_attack = like_an_attack ||
                     share_beyond(query, image, 2 * epsilon_ + 1.0 / 255) < 0.002 ||
                     (options_.kit.purifier && purified.perturbation > epsilon_ / 2);
    if (policy_ != Policy::kRepeatFirst &&
        purified.perturbation < kClearlyCleaner * anchor.perturbation) {
      continue;
    }
    const auto consider = [&](std::optional<std::size_t>& best) {
      best = best && track.anchors[*best].perturbation <= anchor.perturbation ? best : i;
    };
    const double distance = capped_distance(purified.image, image, 3 * epsilon_);
    if (repeats || distance <= 2 * epsilon_) {
      consider(found.guiding);
    }
    if (repeats || (options_.hold && distance <= holding_distance)) {
      consider(found.holding);
    }
  }
  track.signs_of_attack =
      std::min(track.signs_of_attack + (like_an_attack ? 1 : 0), Track::kSuspicious);
  return found;
}

Answer DefenderEngine::respond_on(Track& track, const Image& query, const Purified& purified) {
  const auto [holding, guiding] = find_anchors(track, query, purified);
  if (policy_ != Policy::kLearnedMoves && policy_ != Policy::kRandomMoves && holding) {
    return track.anchors[*holding].answer;
  }
  const bool contested = holding || guiding;
  const int label = contested ? track.anchors[holding ? *holding : *guiding].answer.label() : -1;
  Shown shown;
  if (holding) {
    const auto used = track.anchors.begin() + static_cast<std::ptrdiff_t>(*holding);
    std::rotate(used, used + 1, track.anchors.end());
    shown = hold(track, track.anchors.back(), query, purified.image);
  } else {
    // Rounded as anchors are stored, so that the stored answer is the answer for the stored image.
    shown.image =
        clip_around(from_bytes(query.shape, to_bytes(purified.image)), query, 2 * epsilon_);
    shown.answer = model_->classify(shown.image);
  }

  if (contested && !shown.answer.rejected() && shown.answer.label() != label) {
    if (options_.on_conflict == DefenderOptions::OnConflict::kReject) {
      return {{}, true};
    }
    shown = defend(track, label, query, std::move(shown));
  }
  if (!holding && !shown.answer.rejected() && (options_.hold || !guiding)) {
    std::vector<std::uint8_t> bytes = to_bytes(shown.image);
    track.add({bytes == *track.first
                   ? track.first
                   : std::make_shared<const std::vector<std::uint8_t>>(std::move(bytes)),
               shown.answer, purified.perturbation});
  }
  return shown.answer;
}

DefenderEngine::Shown DefenderEngine::hold(Track& track, const Anchor& anchor, const Image& query,
                                           const Image& purified) {
  const Image stored = from_bytes(query.shape, *anchor.image);
  Image image = clip_around(stored, query, 2 * epsilon_);
  if (image == stored) {
    return {std::move(image), anchor.answer};
  }
  // An anchor is within 3 epsilon of any query of its ball. A larger gap is a real difference,
  // which the model must see.
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    if (std::abs(stored.pixels[i] - query.pixels[i]) > 3 * epsilon_) {
      image.pixels[i] = purified.pixels[i];
    }
  }
  const std::uint64_t hash = hash_of(image, 1);
  std::optional<Answer> answer = track.recall(hash);
  if (!answer) {
    answer = model_->classify(image);
    track.remember(hash, *answer);
  }
  return {std::move(image), std::move(*answer)};
}

DefenderEngine::Shown DefenderEngine::defend(Track& track, int label, const Image& query,
                                             Shown start) {
  const Autoencoder& vae = *options_.kit.autoencoder;
  if (!track.optimizer || track.defended_label != label) {
    track.optimizer =
        std::make_unique<BayesianOptimizer>(vae.latent_size(), vae.latent_size(), kTrackWindow);
    track.defended_label = label;
  }
  Rng rng = rng_.split(track.id).split(track.queries);
  const std::vector<double> attackers_action = vae.encode(start.image);
  for (int probe = 0; probe < options_.probes; ++probe) {
    const Action action = policy_ == Policy::kRandomMoves
                              ? track.optimizer->random(rng)
                              : track.optimizer->upper_confidence(attackers_action, rng);
    const Image moved =
        from_bytes(query.shape, to_bytes(latent_move(vae, start.image, action, epsilon_)));
    Shown shown{clip_around(moved, query, 2 * epsilon_), {}};
    shown.answer = model_->classify(shown.image);
    ++probes_;
    if (shown.answer.rejected()) {
      break;
    }
    track.optimizer->observe({attackers_action, action, shown.answer.margin(label)});
    if (shown.answer.label() == label) {
      return shown;
    }
  }
  return start;
}

DefenderStats DefenderEngine::stats() const {
  DefenderStats stats{queries_, probes_, attacks_seen_};
  store_.report(stats);
  return stats;
}

}  // namespace r2b2
