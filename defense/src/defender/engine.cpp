// The numbered steps are those of docs/defending.md.

#include "defender/engine.hpp"

#include <xxhash.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "data/image/pixels.hpp"
#include "defender/alerting.hpp"
#include "defender/misfit.hpp"
#include "defender/move.hpp"
#include "defender/options.hpp"
#include "r2b2/error.hpp"
#include "state/thumbnail.hpp"

namespace r2b2 {
namespace {

/// The seed for a move's random parameters, which is the same for all queries of a track. With a
/// seed for each query, an attacker could send near-copies until one is lucky.
std::uint64_t draw_for(const Track& track) {
  return XXH3_64bits(track.first->data(), track.first->size());
}

/// The label's margin. A saturated model's is infinite, which a GP can't take.
double payoff_of(const Answer& answer, int label) {
  constexpr double kLargest = 100;
  return std::clamp(answer.margin(label), -kLargest, kLargest);
}

/// Builds an alert. `model_label` is left at -1, for `report` to fill in.
DefenderAlert alert_about(const Track& track, AlertReason reason, const Image& query,
                          const Answer& answer, double now) {
  DefenderAlert alert{.track = track.id,
                      .severity = track.reported.value().severity,
                      .reason = reason,
                      .queries = track.queries,
                      .label = answer.label(),
                      .model_label = -1,
                      .locked_for = std::max(track.lock.until - now, 0.0),
                      .query = query,
                      .first = picture_in(query.shape, *track.first)};
  for (const Anchor& anchor : track.anchors) {
    alert.track_labels.insert(anchor.answer.label());
  }
  return alert;
}

Answer refusal() { return {{}, true}; }

double seconds_since_1970() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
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
      signs_(model_->input_shape(), epsilon_, first_line_.has_purifier()),
      store_options_{.format = {model_->input_shape(), model_->classes(),
                                options_.kit.autoencoder->latent_size()},
                     .radius = *options_.kit.match_radius,
                     .epsilon = epsilon_,
                     .max_bytes = static_cast<std::size_t>(options_.memory * (1U << 20U)),
                     .secret = rng_.split("sketches")},
      store_(open_store(store_options_)),
      optimizers_(store_->format().latent_size),
      clock_(seconds_since_1970) {}

Answer DefenderEngine::respond(const Image& query) {
  // 1. Purify.
  const Purified purified = first_line_.purify(query);

  // 2. Find the track. A repeated query gets the same answer, and any other takes steps 3 to 6.
  const Image thumbnail = thumbnail_of(query);
  std::unique_ptr<LockedTrack> locked =
      store_->find_or_create(matched_form(query, thumbnail, purified));
  Track& track = locked->track();
  ++queries_;  // Under the lock, so that a save holds every query that was counted before it.
  if (current_model_) {
    const ModelMark mark = current_model_(/*confirm=*/track.queries > 0);
    if (!track.model.is_of(mark)) {
      renew(track, query.shape, mark);
    }
  }
  const bool was_suspicious = track.suspicious();
  const int locks_before = track.lock.count;
  const std::uint64_t hash = hash_of(query);
  std::optional<Answer> answer = recalled(track, hash);
  if (is_locked(track, now())) {
    answer = refusal();
    ++track.queries;
  } else if (!answer) {
    answer = decide(track, {stored_image(thumbnail), {}, purified.perturbation}, query, purified);
    ++track.queries;
    track.remember(hash, *answer);
  }
  lock_refusals_ += options_.lock && answer->rejected() ? 1 : 0;
  const bool looks_perturbed =
      first_line_.has_purifier() && !first_line_.looks_clean(purified.perturbation);
  const std::optional<AlertReason> reason =
      take_due_alert(track, looks_perturbed, track.lock.count > locks_before);
  locked->commit();
  answer->suspicious = answer->suspicious || track.suspicious();
  if (reason) {
    DefenderAlert alert = alert_about(track, *reason, query, *answer, now());
    const bool turned_suspicious = track.suspicious() && !was_suspicious;
    locked.reset();  // The user's callback runs under no lock.
    report(std::move(alert), turned_suspicious);
  }
  return *answer;
}

MatchedImage DefenderEngine::matched_form(const Image& query, const Image& thumbnail,
                                          const Purified& purified) const {
  // A large image is matched as it came, so that its track needs only one thumbnail.
  const bool as_it_came = thumbnail.shape != query.shape ||
                          first_line_.looks_clean(purified.perturbation) || is_dim(query, epsilon_);
  return {as_it_came ? thumbnail : purified.image, !as_it_came && first_line_.has_purifier()};
}

std::optional<Answer> DefenderEngine::recalled(const Track& track, std::uint64_t hash) const {
  std::optional<Answer> answer = track.recall(hash);
  // A track from a defender without locks may have shown several labels.
  if (options_.lock && answer && !answer->rejected() && answer->label() != track.label()) {
    return std::nullopt;
  }
  return answer;
}

void DefenderEngine::note_conflict(Track& track, double weight) {
  if (signs_.excuses(track, weight) && track.lock.excused < TrackLock::kMostExcused) {
    track.lock.excused += options_.lock ? 1 : 0;
    return;
  }
  track.has_conflict = true;
  track.signs_of_attack = Track::kSuspicious;
  if (options_.lock) {
    track.lock.begin(now(), options_.cooldown);
    ++locks_;
  }
}

void DefenderEngine::report(DefenderAlert alert, bool turned_suspicious) {
  perturbed_queries_ += alert.reason == AlertReason::kPerturbedQuery ? 1 : 0;
  conflicts_ += alert.severity == Severity::kHigh ? 1 : 0;
  attacks_seen_ += turned_suspicious ? 1 : 0;
  if (turned_suspicious && options_.on_suspicious) {
    options_.on_suspicious(alert.track);
  }
  if (!on_alert_) {
    return;
  }
  try {
    // Some innocent queries look perturbed, and they must not cost a second pass.
    if (alert.severity > Severity::kLow) {
      alert.model_label = model_->classify(alert.query).label();
    }
  } catch (const ModelError&) {
    alert.model_label = -1;  // The query has its answer, and the alert is worth having without it.
  }
  on_alert_(alert);
}

void DefenderEngine::renew(Track& track, Shape shape, const ModelMark& mark) {
  // Each query that is judged again costs a model pass, and that recurs for as long as replicas
  // with different models share the track.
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
  const double weight = signs_.weight_of(track, own);
  if (policy_ == Policy::kRepeatFirst && !track.anchors.empty()) {
    track.count_sign_of_attack(weight);
    return track.anchors.front().answer;
  }

  // 3. Judge.
  const Judgment judgment = first_line_.judge(*model_, query, purified, draw_for(track));
  // Counted only after the model has answered. Otherwise a client that retries while the model is
  // down would look like an attacker.
  track.count_sign_of_attack(weight);
  if (judgment.answer.rejected()) {
    return judgment.answer;
  }
  own.answer = judgment.answer;
  own.sureness = judgment.sureness;

  // 4. Refuse, or overrule.
  if (!track.anchors.empty() && own.answer.label() != track.label()) {
    note_conflict(track, weight);
    if (options_.lock) {
      return refusal();
    }
  }
  if (const Anchor* earlier = options_.lock ? nullptr : rules_.overruling(track, own)) {
    if (options_.on_conflict == DefenderOptions::OnConflict::kReject) {
      return refusal();
    }
    // 5. Search for a move that gets the earlier label, if the options ask for one.
    const std::optional<Answer> held = policy_ == Policy::kRepeatAnchor || options_.probes == 0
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

WatchStats DefenderEngine::watch_stats() const {
  return {perturbed_queries_, conflicts_, locks_, lock_refusals_};
}

}  // namespace r2b2
