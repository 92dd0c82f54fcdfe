// The numbered steps are those of docs/defending.md.

#include "defender/engine.hpp"

#include <xxhash.h>

#include <algorithm>
#include <utility>

#include "data/image/pixels.hpp"
#include "defender/move.hpp"
#include "defender/options.hpp"
#include "r2b2/error.hpp"
#include "state/thumbnail.hpp"

namespace r2b2 {
namespace {

/// All queries of a track get one draw of their move. With a draw for each, an attacker could send
/// near-copies until one is lucky.
std::uint64_t draw_for(const Track& track) {
  return XXH3_64bits(track.first->data(), track.first->size());
}

/// The label's margin. A saturated model's is infinite, which a GP can't take.
double payoff_of(const Answer& answer, int label) {
  constexpr double kLargest = 100;
  return std::clamp(answer.margin(label), -kLargest, kLargest);
}

/// Without the bare model's label.
DefenderAlert alert_about(const Track& track, const Image& query, const Answer& answer) {
  DefenderAlert alert{.track = track.id,
                      .queries = track.queries,
                      .label = answer.label(),
                      .query = query,
                      .first = picture_in(query.shape, *track.first)};
  for (const Anchor& anchor : track.anchors) {
    alert.track_labels.insert(anchor.answer.label());
  }
  return alert;
}

std::shared_ptr<Classifier> required(std::shared_ptr<Classifier> model) {
  if (!model) {
    throw InputError("a defender needs a model to wrap");
  }
  return model;
}

}  // namespace

DefenderEngine::DefenderEngine(std::shared_ptr<Classifier> model, const DefenderOptions& options,
                               Policy policy, const OpenTrackStore& open_store)
    : model_(required(std::move(model))),
      options_(resolved(options, *model_)),
      policy_(policy),
      epsilon_(*options_.epsilon),
      rng_(*options_.seed),
      first_line_(options_.kit, epsilon_, rng_.split("moves")),
      rules_(first_line_, epsilon_),
      store_options_{.format = {model_->input_shape(), model_->classes(),
                                options_.kit.autoencoder->latent_size()},
                     .radius = *options_.kit.match_radius,
                     .closeness = match_closeness(epsilon_),
                     .max_bytes = static_cast<std::size_t>(options_.memory * (1U << 20U)),
                     .secret = rng_.split("sketches")},
      store_(open_store(store_options_)),
      optimizers_(store_->format().latent_size) {}

Answer DefenderEngine::respond(const Image& query) {
  // 1. Purify.
  const Purified purified = first_line_.purify(query);

  // 2. Find the track. A repeated query gets the same answer, and any other takes steps 3 to 6.
  // A large image is matched as it came, so that its track needs only one thumbnail.
  const Image thumbnail = thumbnail_of(query);
  const bool as_it_came =
      thumbnail.shape != query.shape || first_line_.looks_clean(purified.perturbation);
  std::unique_ptr<LockedTrack> locked =
      store_->find_or_create(as_it_came ? thumbnail : purified.image);
  Track& track = locked->track();
  ++queries_;  // Under the lock, so that a save holds every query that was counted before it.
  if (current_model_) {
    const ModelMark mark = current_model_(/*confirm=*/track.queries > 0);
    if (!track.model.is_of(mark)) {
      renew(track, query.shape, mark);
    }
  }
  const bool was_suspicious = track.suspicious();
  const std::uint64_t hash = hash_of(query);
  std::optional<Answer> answer = track.recall(hash);
  if (!answer) {
    Anchor own{stored_image(thumbnail), {}, purified.perturbation};
    const bool like_an_attack = rules_.is_like_an_attack(track, own);
    answer = decide(track, std::move(own), query, purified);
    // Only now, or a client that tries again while the model is down would look like an attacker.
    if (like_an_attack) {
      track.count_sign_of_attack();
    }
    ++track.queries;
    track.remember(hash, *answer);
  }
  locked->commit();
  answer->suspicious = answer->suspicious || track.suspicious();
  if (track.suspicious() && !was_suspicious) {
    DefenderAlert alert = alert_about(track, query, *answer);
    locked.reset();  // The user's callback runs under no lock.
    report(std::move(alert));
  }
  return *answer;
}

void DefenderEngine::report(DefenderAlert alert) {
  ++attacks_seen_;
  if (options_.on_suspicious) {
    options_.on_suspicious(alert.track);
  }
  if (!on_alert_) {
    return;
  }
  try {
    alert.model_label = model_->classify(alert.query).label();
  } catch (const ModelError&) {
    alert.model_label = -1;  // The query has its answer, and the alert is worth having without it.
  }
  on_alert_(alert);
}

void DefenderEngine::renew(Track& track, Shape shape, const ModelMark& mark) {
  // Each costs a pass, again and again while replicas with two models share a track.
  constexpr std::size_t kMostJudgedAgain = 8;
  // A thumbnail can't be shown to a model.
  std::vector<Anchor> kept =
      thumbnail_shape(shape) == shape ? track.anchors : std::vector<Anchor>();
  while (kept.size() > kMostJudgedAgain) {
    kept.erase(std::max_element(kept.begin() + 1, kept.end(), [](const Anchor& a, const Anchor& b) {
      return a.perturbation < b.perturbation;
    }));
  }
  Track renewed = track;
  renewed.forget_answers();
  renewed.model = mark;
  for (const Anchor& anchor : kept) {
    const Image image = from_bytes(shape, *anchor.image);
    const Purified purified = first_line_.purify(image);
    const Judgment judgment = first_line_.judge(*model_, image, purified, draw_for(track));
    if (!judgment.answer.rejected()) {
      renewed.anchors.push_back({anchor.image, shown(renewed, judgment.answer),
                                 purified.perturbation, judgment.sureness});
    }
  }
  track.become(std::move(renewed));
}

Answer DefenderEngine::decide(Track& track, Anchor own, const Image& query,
                              const Purified& purified) {
  if (policy_ == Policy::kRepeatFirst && !track.anchors.empty()) {
    return track.anchors.front().answer;
  }

  // 3. Judge.
  const Judgment judgment = first_line_.judge(*model_, query, purified, draw_for(track));
  if (judgment.answer.rejected()) {
    return judgment.answer;
  }
  own.answer = judgment.answer;
  own.sureness = judgment.sureness;

  // 4. Overrule.
  if (const Anchor* earlier = rules_.overruling(track, own)) {
    if (options_.on_conflict == DefenderOptions::OnConflict::kReject) {
      return {{}, true};
    }
    // 5. Move. A kit with moves of its own has made them already.
    const std::optional<Answer> held =
        policy_ == Policy::kRepeatAnchor || options_.probes == 0 || first_line_.has_moves()
            ? earlier->answer
            : move_to(*earlier, track, query, purified);
    if (held) {
      return shown(track, *held);
    }
  }

  // 6. Hide the scores, and remember the query.
  own.answer = shown(track, own.answer);
  rules_.keep(track, own);
  return own.answer;
}

Answer DefenderEngine::shown(const Track& track, const Answer& answer) const {
  const Answer* earlier = options_.hold ? scores_shown_for(track, answer.label()) : nullptr;
  return earlier != nullptr ? *earlier : answer;
}

std::optional<Answer> DefenderEngine::move_to(const Anchor& earlier, Track& track,
                                              const Image& query, const Purified& purified) {
  // With few moves for each query, there is little time to explore.
  constexpr double kExploration = 0.02;
  const int label = earlier.answer.label();
  const Autoencoder& vae = *options_.kit.autoencoder;
  const Moves moves(vae, epsilon_, query, purified.image, restored_beside(query, *earlier.image));
  const std::vector<double> attackers_action = vae.encode(query);
  if (!track.moves || track.moves->label != label) {
    // The payoff of one action is known without a pass.
    track.moves = {label,
                   {{attackers_action, moves.all_the_way(), payoff_of(earlier.answer, label)}}};
  }
  BayesianOptimizer optimizer = optimizers_.take(track);
  Rng rng = rng_.split(track.id).split(track.queries);
  std::optional<Answer> held;
  for (int probe = 0; probe < options_.probes && !held; ++probe) {
    const Action action = policy_ == Policy::kRandomMoves
                              ? optimizer.random(rng)
                              : optimizer.upper_confidence(attackers_action, rng, kExploration);
    const Image image = moves.apply(action);
    const Answer answer =
        first_line_.judge(*model_, image, first_line_.purify(image), draw_for(track)).answer;
    ++probes_;
    if (answer.rejected()) {
      break;
    }
    optimizer.observe({attackers_action, action, payoff_of(answer, label)});
    if (answer.label() == label) {
      held = answer;
    }
  }
  optimizers_.put_back(std::move(optimizer), track);
  return held;
}

std::vector<Gradient> DefenderEngine::gradients(std::span<const Image> images,
                                                const LossSlope& slope) {
  return first_line_.gradients(*model_, images, slope);
}

DefenderStats DefenderEngine::stats() const {
  const StoreUsage usage = store_->usage();
  return {queries_, probes_, attacks_seen_, usage.evictions, usage.tracks, usage.bytes};
}

}  // namespace r2b2
