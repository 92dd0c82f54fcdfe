#include "serve/core/locks.hpp"

#include <cmath>

#include "data/support/json.hpp"

namespace r2b2 {
namespace {

std::vector<std::shared_ptr<ServedDefender>> served_among(const Defenders& defenders) {
  std::vector<std::shared_ptr<ServedDefender>> served;
  for (const std::shared_ptr<Defender>& each : defenders) {
    if (auto found = std::dynamic_pointer_cast<ServedDefender>(each)) {
      served.push_back(std::move(found));
    }
  }
  return served;
}

}  // namespace

std::vector<MetricReading> watch_readings(const Defenders& defenders) {
  const auto total = [&](std::uint64_t WatchStats::*field) {
    return [served = served_among(defenders), field] {
      double sum = 0;
      for (const std::shared_ptr<ServedDefender>& each : served) {
        sum += static_cast<double>(each->watch_stats().*field);
      }
      return sum;
    };
  };
  return {{"r2b2_perturbed_queries_total", "First queries of a track that looked perturbed",
           total(&WatchStats::perturbed_queries)},
          {"r2b2_label_conflicts_total", "Alerts of high severity", total(&WatchStats::conflicts)},
          {"r2b2_locks_total", "Locks that began", total(&WatchStats::locks)},
          {"r2b2_lock_refusals_total",
           "Images that lock=true refused, or in shadow mode would have refused",
           total(&WatchStats::lock_refusals)}};
}

std::string list_locks(const Defenders& defenders) {
  Json list = Json::array();
  for (const std::shared_ptr<ServedDefender>& defender : served_among(defenders)) {
    for (const LockedTrackInfo& lock : defender->locks()) {
      list.push_back({{"track", lock.track},
                      {"label", lock.label},
                      {"queries", lock.queries},
                      {"locks", lock.count},
                      {"locked_for", std::ceil(lock.seconds_left)}});
    }
  }
  return Json({{"locks", list}}).dump();
}

bool lift_lock(const Defenders& defenders, LiftRequest request) {
  bool found = false;
  for (const std::shared_ptr<ServedDefender>& defender : served_among(defenders)) {
    found = defender->lift_lock(request.track, request.forget) || found;
  }
  return found;
}

}  // namespace r2b2
