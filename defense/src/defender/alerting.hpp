#pragma once

#include <optional>

#include "state/track.hpp"

namespace r2b2 {

/// Why the track is to be reported after its latest query, if it is. The track takes note, so that
/// no replica reports the same again.
std::optional<AlertReason> take_due_alert(Track& track, bool looks_perturbed, bool was_just_locked);

}  // namespace r2b2
