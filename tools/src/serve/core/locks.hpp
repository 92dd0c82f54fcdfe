#pragma once

#include "defense/served_defender.hpp"
#include "serve/core/metrics.hpp"

// What an operator sees of the defenders' locks and alerts, and how a lock is lifted.
namespace r2b2 {

using Defenders = std::vector<std::shared_ptr<Defender>>;

std::vector<MetricReading> watch_readings(const Defenders& defenders);

/// As JSON.
std::string list_locks(const Defenders& defenders);

struct LiftRequest {
  std::uint64_t track = 0;
  /// The track's next query decides its label anew.
  bool forget = false;
};

/// Returns false if there is no such track.
bool lift_lock(const Defenders& defenders, LiftRequest request);

}  // namespace r2b2
