#include "defender/alerting.hpp"

#include <bit>

namespace r2b2 {

std::optional<AlertReason> take_due_alert(Track& track, bool looks_perturbed,
                                          bool was_just_locked) {
  constexpr std::uint64_t kGrowth = 10;
  const auto due = [&](Severity severity, AlertReason reason) {
    track.reported = {severity, track.queries};
    return reason;
  };
  const auto is_news = [&](Severity severity) {
    return !track.reported || track.reported->severity < severity;
  };
  // With a cool-down of 0 every query may lock, so only the 1st, 2nd, 4th, ... lock is reported.
  if ((track.has_conflict && is_news(Severity::kHigh)) ||
      (was_just_locked && std::has_single_bit(static_cast<unsigned>(track.lock.count)))) {
    return due(Severity::kHigh, AlertReason::kLabelConflict);
  }
  if (track.suspicious() && is_news(Severity::kMedium)) {
    return due(Severity::kMedium, AlertReason::kSearch);
  }
  if (track.suspicious() && track.reported && track.queries / kGrowth >= track.reported->queries) {
    return due(track.reported->severity, AlertReason::kLongSearch);
  }
  if (track.queries == 1 && looks_perturbed && is_news(Severity::kLow)) {
    return due(Severity::kLow, AlertReason::kPerturbedQuery);
  }
  return std::nullopt;
}

}  // namespace r2b2
