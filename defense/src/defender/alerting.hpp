#pragma once

#include <optional>

#include "state/track.hpp"

namespace r2b2 {

/// The reason to alert on the track after its latest query, if there is one. The alert is recorded
/// in the track, so that no replica repeats it.
std::optional<AlertReason> take_due_alert(Track& track, bool looks_perturbed, bool was_just_locked);

}  // namespace r2b2
