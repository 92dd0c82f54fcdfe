#include "diagnose/remedy.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace r2b2 {
namespace {

/// The accuracy that a change must gain to be reported as a cause. A class order is fitted to the
/// same answers that score it, so it must gain more and reach a minimum accuracy. That minimum is
/// higher if the preprocessing changes too, since an order is fitted for each one tried.
constexpr double kGainOfACause = 0.06;
constexpr double kGainOfAnOrder = 0.14;
constexpr double kLeastAccuracyOfAnOrder = 0.6;
constexpr double kLeastWithOtherPixels = 0.8;

double net_accuracy(const Remedy& remedy) {
  const auto& [scaling, color_order, framing, numbering, class_order] = remedy.causes;
  return remedy.agreement.accuracy - kGainOfACause * (scaling + color_order + framing + numbering) -
         kGainOfAnOrder * class_order;
}

/// McNemar's test, at two standard deviations.
bool is_beyond_chance(const Agreement& changed, const Agreement& current) {
  int won = 0;
  int lost = 0;
  for (std::size_t i = 0; i < current.right.size(); ++i) {
    won += changed.right[i] && !current.right[i] ? 1 : 0;
    lost += !changed.right[i] && current.right[i] ? 1 : 0;
  }
  return won > lost && won - lost >= 2 * std::sqrt(won + lost);
}

/// Keeps the best remedy for each set of causes.
class Remedies {
 public:
  Remedies(const LabeledData& loaded, const std::vector<Guess>& guesses)
      : loaded_(loaded),
        readings_(usual_readings(loaded)),
        current_(agreement(guesses, loaded.map)) {
    add({}, "", guesses);
  }

  /// Judges the guesses under each reading of the labels. Returns the highest merit.
  double add(Remedy::Causes causes, const std::string& flags, const std::vector<Guess>& guesses) {
    if (guesses.size() < current_.right.size()) {
      return kNoMerit;
    }
    double merit = keep({causes, flags, loaded_.map, agreement(guesses, loaded_.map)});
    causes.numbering = true;
    for (const LabelMap& map : readings_) {
      merit = std::max(merit, keep({causes, flags, map, agreement(guesses, map)}));
    }
    causes.numbering = false;
    causes.class_order = true;
    if (const std::optional<LabelMap> map = reading_by_answers(guesses, loaded_.map)) {
      merit = std::max(merit, keep({causes, flags, *map, agreement(guesses, *map)}));
    }
    return merit;
  }

  /// Whether a candidate with these first guesses would fail even if all the rest were right: it
  /// would be far below the best accuracy so far, or gain no more than chance explains.
  [[nodiscard]] bool is_hopeless(const std::vector<Guess>& start) const {
    constexpr double kSlack = 0.1;
    const auto falls_short = [&](const LabelMap& map) {
      Agreement at_best = agreement(start, map);
      const std::size_t count = current_.right.size();
      at_best.right.resize(count, true);
      return static_cast<double>(std::ranges::count(at_best.right, false)) >
                 (1 - highest_ + kSlack) * static_cast<double>(count) ||
             (!doubts() && !is_beyond_chance(at_best, current_));
    };
    // While the best is poor, another class order may yet make sense of wrong answers.
    return highest_ > 0.5 && falls_short(loaded_.map) &&
           std::ranges::all_of(readings_, falls_short);
  }

  [[nodiscard]] Finding finding() const {
    Finding found{current_};
    double to_beat = current_.accuracy;
    for (const auto& [causes, remedy] : best_) {
      if (net_accuracy(remedy) > to_beat && is_beyond_chance(remedy.agreement, current_)) {
        to_beat = net_accuracy(remedy);
        found.remedy = remedy;
      }
    }
    constexpr double kSurer = 3;
    const auto scaled = best_.find({.scaling = true});
    if (!found.remedy && doubts() && scaled != best_.end() &&
        scaled->second.agreement.accuracy >= current_.accuracy &&
        scaled->second.agreement.likelihood > current_.likelihood / kSurer) {
      found.remedy = scaled->second;
      found.only_surer = true;
    }
    return found;
  }

  static constexpr double kNoMerit = -1;

 private:
  /// Whether the model's confidence is very low. A wrong scaling may leave the labels as they are
  /// and show only in this. Mildly low confidence says nothing, since any added contrast raises it.
  [[nodiscard]] bool doubts() const {
    return current_.likelihood < -std::log(loaded_.model.classifier->classes()) / 2;
  }

  double keep(const Remedy& remedy) {
    const Agreement& agreement = remedy.agreement;
    // With one class, any constant answer would pass for another order.
    const bool one_class =
        std::ranges::count(loaded_.data.labels, loaded_.data.labels.front()) == loaded_.data.size();
    const double least = remedy.flags.empty() ? kLeastAccuracyOfAnOrder : kLeastWithOtherPixels;
    if (!agreement.tells_classes_apart ||
        (remedy.causes.class_order &&
         (one_class || std::min(agreement.accuracy, agreement.class_accuracy) < least))) {
      return kNoMerit;
    }
    if (!remedy.causes.class_order) {
      highest_ = std::max(highest_, agreement.accuracy);
    }
    Remedy& held = best_.emplace(remedy.causes, remedy).first->second;
    if (agreement.merit() > held.agreement.merit()) {
      held = remedy;
    }
    return agreement.merit();
  }

  const LabeledData& loaded_;
  std::vector<LabelMap> readings_;
  Agreement current_;
  std::map<Remedy::Causes, Remedy> best_;
  /// The best accuracy under a usual reading.
  double highest_ = 0;
};

Remedy::Causes causes_between(const ModelOptions& from, ModelOptions to) {
  const bool color_order = (from.channels == ModelOptions::Channels::kBgr) !=
                           (to.channels == ModelOptions::Channels::kBgr);
  to.channels = from.channels;
  return {.scaling = !flags_between(from, to).empty(), .color_order = color_order};
}

/// The usual ones, and the request's own scaling in the other order of colors.
std::vector<ModelOptions> other_conventions(const ModelOptions& current, int channels) {
  using Channels = ModelOptions::Channels;
  std::vector<ModelOptions> all = usual_conventions(channels);
  if (channels == 3) {
    ModelOptions swapped = current;
    swapped.channels = current.channels == Channels::kBgr ? Channels::kRgb : Channels::kBgr;
    std::erase_if(all, [&](const auto& each) { return flags_between(swapped, each).empty(); });
    all.insert(all.begin(), swapped);
  }
  std::erase_if(all, [&](const auto& each) { return flags_between(current, each).empty(); });
  return all;
}

}  // namespace

Finding search_remedy(const LabeledData& loaded, const Monitor& monitor) {
  PixelSearch search(loaded, monitor);
  const ModelOptions& current = loaded.model.conventions;
  std::vector<Guess> guesses = search.guesses(search.as_requested(), current);
  const Agreement now = agreement(guesses, loaded.map);
  if (guesses.empty() || is_healthy(now)) {
    return {now};
  }
  // A remedy must mend some of the misses, so a few passes on those dispose of most candidates.
  search.put_misses_first(now.right, guesses);
  Remedies remedies(loaded, guesses);
  if (remedies.is_hopeless({})) {
    return remedies.finding();
  }
  const auto attempt = [&](const Framing& framing, const ModelOptions& conventions) {
    Remedy::Causes causes = causes_between(current, conventions);
    causes.framing = !framing.flags.empty();
    const std::vector<Guess> found = search.guesses(
        framing, conventions,
        [&](const std::vector<Guess>& start) { return remedies.is_hopeless(start); });
    const std::string flags = trim(flags_between(current, conventions) + " " + framing.flags);
    return std::pair(remedies.add(causes, flags, found), found.size());
  };
  // A scaling that is too weak alone may still help together with another crop. So keep the best
  // one: by merit, and then by how many images it lasted before it was dropped.
  std::optional<ModelOptions> best;
  std::pair<double, std::size_t> best_showing(Remedies::kNoMerit, 0);
  for (const ModelOptions& conventions : other_conventions(current, loaded.data.shape.channels)) {
    if (const auto showing = attempt(search.as_requested(), conventions); showing > best_showing) {
      best = conventions;
      best_showing = showing;
    }
  }
  for (const Framing& framing : search.other_framings()) {
    attempt(framing, current);
    if (best) {
      attempt(framing, *best);
    }
  }
  return remedies.finding();
}

Finding search_label_remedy(const LabeledData& loaded, const std::vector<Guess>& guesses) {
  return Remedies(loaded, guesses).finding();
}

}  // namespace r2b2
