#pragma once

#include "defense/served_defender.hpp"
#include "serve/core/metrics.hpp"

// What an operator sees of the defenders' locks and alerts, and how a lock is lifted.
namespace r2b2 {

using Defenders = std::vector<std::shared_ptr<Defender>>;

std::vector<MetricReading> watch_readings(const Defenders& defenders);

/// As JSON.
std::string list_locks(const Defenders& defenders);

/// `request` is JSON, such as {"track": 7, "forget": true}. Throws InputError if it is malformed,
/// and returns false if there is no such track.
bool lift_lock(const Defenders& defenders, std::string_view request);

}  // namespace r2b2
