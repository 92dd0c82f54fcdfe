#include "defense/served_defender.hpp"

#include "defender/engine.hpp"
#include "state/state_file.hpp"

namespace r2b2 {

ServedDefender::ServedDefender(std::unique_ptr<DefenderEngine> engine)
    : ServedDefender(*engine, engine) {}

ServedDefender::ServedDefender(DefenderEngine& served, std::unique_ptr<DefenderEngine>& owner)
    : Defender(std::move(owner)), served_(served) {}

void ServedDefender::follow(const CurrentModel& model) {
  model_ = model;
  served_.follow(model);
}

void ServedDefender::on_alert(std::function<void(const DefenderAlert&)> call) {
  served_.on_alert(std::move(call));
}

ServedDefender::Adopted ServedDefender::adopt(const std::filesystem::path& file,
                                              const std::string& model_id) {
  const HeaderMatch match = adopt_state(served_.store(), file, model_id, model_(/*confirm=*/false));
  if (match == HeaderMatch::kOtherShape) {
    return Adopted::kNothing;
  }
  return match == HeaderMatch::kEqual ? Adopted::kAll : Adopted::kTracksOfAnotherModel;
}

WatchStats ServedDefender::watch_stats() const { return served_.watch_stats(); }

std::vector<LockedTrackInfo> ServedDefender::locks() {
  const double now = served_.now();
  std::vector<LockedTrackInfo> found;
  served_.store().for_each([&](const Track& track) {
    if (served_.is_locked(track, now)) {
      found.push_back(
          {track.id, track.label(), track.queries, track.lock.count, track.lock.until - now});
    }
  });
  return found;
}

bool ServedDefender::lift_lock(std::uint64_t track, bool forget) {
  std::optional<Track> found;
  served_.store().for_each([&](const Track& each) {
    if (each.id == track) {
      found.emplace(each);
    }
  });
  if (!found) {
    return false;
  }
  const std::unique_ptr<LockedTrack> held = served_.store().reopen(*found);
  Track& lifted = held->track();
  const std::uint64_t queries = lifted.queries;
  if (forget) {
    lifted.become({lifted.id, lifted.first});
  }
  lifted.lock.until = 0;
  lifted.queries = queries + 1;  // By this count, replicas and a saved state learn of a change.
  held->commit();
  served_.note_change();
  return true;
}

}  // namespace r2b2
