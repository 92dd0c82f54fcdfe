#include "defense/src/defender/engine.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "data/src/pixels.hpp"
#include "defense/src/defenses.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// What storage at 8 bits may add to a distance.
constexpr double kRounding = 0.5 / 255;

/// The model is in doubt between two labels while one leads by less than this, in log-probability.
constexpr double kDoubt = 4;

/// Whether `query` is clearly nearer to a clean image than `anchor` is. Perturbation shows as what
/// the purifier finds, or as the loss of detail that the other image has.
bool looks_cleaner(const Purified& query, const Purified& anchor) {
  constexpr double kClearlyLess = 0.7;
  constexpr double kClearlySharper = 1.15;
  const auto fine_detail = [](const Image& image) {
    return difference(image, box_blurred(image, 1)).pixels;
  };
  const auto dot = [](const std::vector<float>& a, const std::vector<float>& b) {
    return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0F);
  };
  const std::vector<float> own = fine_detail(query.image);
  const std::vector<float> theirs = fine_detail(anchor.image);
  // Noise is in one image only, so it adds nothing to what the two share.
  const double shared = dot(own, theirs);
  const bool sharper = shared > kClearlySharper * dot(theirs, theirs);
  const bool blurrier = shared > kClearlySharper * dot(own, own);
  return sharper || (!blurrier && query.perturbation < kClearlyLess * anchor.perturbation);
}

std::uint64_t hash_of(const Image& image) {
  return XXH3_64bits(image.pixels.data(), image.pixels.size() * sizeof(float));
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
      store_(model_->input_shape(), *options_.kit.match_radius,
             std::clamp((options_.kit.purifier ? 1 : 2) * epsilon_, kRounding, 0.1),
             static_cast<std::size_t>(options_.memory * (1U << 20U)), rng_.split("sketches")) {}

Answer DefenderEngine::respond(const Image& query) {
  ++queries_;
  const Purified purified = purify(query, options_);
  const std::shared_ptr<Track> track = store_.track_for(purified.image);
  std::unique_lock lock(track->mutex);
  const bool was_suspicious = track->suspicious();
  const std::uint64_t hash = hash_of(query);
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

DefenderEngine::Neighbors DefenderEngine::find_anchors(const Track& track, const Image& query,
                                                       const Purified& purified) const {
  // Purified images of one ball are mostly within 1.5 epsilon of each other, and raw ones within 2.
  // Farther than 2 epsilon they share no clean image, and an anchor has no say.
  const double holding_distance = (options_.kit.purifier ? 1.5 : 2) * epsilon_;
  const bool repeats = policy_ == Policy::kRepeatCleanest || policy_ == Policy::kRepeatFirst;
  Neighbors found{.rank = track.anchors.size()};
  found.like_an_attack =
      !track.anchors.empty() && options_.kit.purifier && purified.perturbation > epsilon_ / 2;
  for (std::size_t i = 0; i < track.anchors.size() && found.holding == nullptr; ++i) {
    const Anchor& anchor = track.anchors[i];
    const Image image = from_bytes(query.shape, *anchor.image);
    const double distance = repeats ? 0 : capped_distance(purified.image, image, 3 * epsilon_);
    if (distance > 2 * epsilon_ + kRounding) {
      continue;
    }
    found.like_an_attack =
        found.like_an_attack || share_beyond(query, image, 2 * epsilon_ + kRounding) < 0.002;
    if (found.guiding == nullptr && policy_ != Policy::kRepeatFirst &&
        looks_cleaner(purified, {image, anchor.perturbation})) {
      found.rank = std::min(found.rank, i);
      continue;
    }
    found.guiding = found.guiding != nullptr ? found.guiding : &anchor;
    if ((repeats || options_.hold) && distance <= holding_distance + kRounding &&
        anchor.answer.label() == found.guiding->answer.label()) {
      found.holding = &anchor;
      found.explained = distance <= std::hypot(0.25 * epsilon_, 0.9 * purified.perturbation);
    }
  }
  found.rank = found.guiding != nullptr ? track.anchors.size() : found.rank;
  return found;
}

Answer DefenderEngine::respond_on(Track& track, const Image& query, const Purified& purified) {
  const Neighbors near = find_anchors(track, query, purified);
  track.signs_of_attack =
      std::min(track.signs_of_attack + (near.like_an_attack ? 1 : 0), Track::kSuspicious);
  if (policy_ != Policy::kLearnedMoves && policy_ != Policy::kRandomMoves &&
      near.holding != nullptr) {
    return near.holding->answer;
  }
  // Rounded as anchors are stored, so that the stored answer is the answer for the stored image.
  const Image own_image =
      clip_around(from_bytes(query.shape, to_bytes(purified.image)), query, 2 * epsilon_);
  // An operator who rejects conflicts wants the model asked every time.
  bool held = near.explained && options_.on_conflict == DefenderOptions::OnConflict::kAnswer;
  Shown shown =
      held ? hold(*near.holding, query, own_image) : Shown{own_image, model_->classify(own_image)};

  if (near.guiding != nullptr && !shown.answer.rejected()) {
    const int label = near.guiding->answer.label();
    if (shown.answer.label() != label &&
        options_.on_conflict == DefenderOptions::OnConflict::kReject) {
      return {{}, true};
    }
    // An anchor may be a poison, so it prevails only where the model is in doubt.
    if (shown.answer.margin(label) > -kDoubt) {
      if (!held && near.holding != nullptr) {
        shown = hold(*near.holding, query, own_image);
        held = true;
      }
      if (!shown.answer.rejected() && shown.answer.label() != label) {
        shown = defend(track, label, query, std::move(shown));
      }
    }
  }
  if (!held && !shown.answer.rejected() && (options_.hold || near.guiding == nullptr)) {
    std::vector<std::uint8_t> bytes = to_bytes(shown.image);
    track.add({bytes == *track.first
                   ? track.first
                   : std::make_shared<const std::vector<std::uint8_t>>(std::move(bytes)),
               shown.answer, purified.perturbation},
              near.rank);
  }
  return shown.answer;
}

DefenderEngine::Shown DefenderEngine::hold(const Anchor& anchor, const Image& query,
                                           const Image& purified) {
  // An anchor is within 3 epsilon of any query of its ball. A larger gap is a real difference,
  // which the model must see.
  Image image = from_bytes(query.shape, *anchor.image);
  bool changed = false;
  for (std::size_t i = 0; i < image.pixels.size(); ++i) {
    if (std::abs(image.pixels[i] - query.pixels[i]) > 3 * epsilon_) {
      image.pixels[i] = purified.pixels[i];
      changed = true;
    }
  }
  Answer answer = changed ? model_->classify(image) : anchor.answer;
  return {std::move(image), std::move(answer)};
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
    Shown shown{clip_around(moved, query, 3 * epsilon_), {}};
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
