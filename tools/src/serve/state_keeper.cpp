#include "serve/state_keeper.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "data/support/files.hpp"
#include "data/support/text.hpp"
#include "defense/shared_tracks.hpp"
#include "models/protocol/protocol.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {

bool StateOptions::is_redis() const {
  return place.string().starts_with("redis://") || place.string().starts_with("rediss://");
}

void StateOptions::check() const {
  if (!ca_file.empty() && !place.string().starts_with("rediss://")) {
    throw InputError("--redis-ca-file is for TLS. Give --state rediss://HOST too.");
  }
  if (!ca_file.empty()) {
    require_file(ca_file, "file of authorities");
  }
  if (is_redis()) {
#ifndef R2B2_WITH_REDIS
    throw InputError(
        "this build has no Redis. Give --state a file, or build with R2B2_WITH_REDIS.");
#endif
    RedisAddress::parse(place.string());
  } else if (place.string().find("://") != std::string::npos) {
    throw InputError("--state takes a file, or an address that starts with redis:// or rediss://");
  } else if (lifetime) {
    throw InputError("--track-lifetime is for tracks in Redis. Give --state redis://HOST too.");
  }
}

StateKeeper::StateKeeper(StateOptions options, std::shared_ptr<ServedDefender> defender,
                         const std::string& name, std::string model_id,
                         std::function<void(const std::string&)> log)
    : options_(std::move(options)),
      defender_(std::move(defender)),
      model_id_(std::move(model_id)),
      log_(std::move(log)) {
  options_.check();
  if (options_.is_redis()) {
    join_redis(name);
  } else {
    open_file();
  }
}

void StateKeeper::join_redis([[maybe_unused]] const std::string& name) {
#ifdef R2B2_WITH_REDIS
  SharingOptions sharing{.address = RedisAddress::parse(options_.place.string()),
                         .ca_file = options_.ca_file,
                         .name = name,
                         .log = log_};
  sharing.lifetime = options_.lifetime.value_or(sharing.lifetime);
  if (sharing.address.password.empty()) {
    sharing.address.password = secret_from_environment("R2B2_REDIS_PASSWORD");
  }
  const std::function<SharingStatus()> status = share_tracks(*defender_, sharing);
  readings_ = {
      {"r2b2_state_connected",
       "1 while tracks are shared through Redis, and 0 while this replica is on its own",
       [status] { return status().connected; }},
      {"r2b2_state_outages_total", "Times that Redis went away",
       [status] { return status().outages; }},
      {"r2b2_state_evicted_keys_total", "Keys that Redis evicted to stay under its maxmemory",
       [status] { return status().evicted_keys; }}};
#endif
}

void StateKeeper::open_file() {
  const std::filesystem::path& file = options_.place;
  require_writable(file);
  std::filesystem::create_directories(std::filesystem::absolute(file).parent_path());
  if (!lock_.emplace(file.string() + ".lock", O_WRONLY | O_CREAT).try_lock()) {
    throw InputError(fmt::format("another server is using {}", file.string()));
  }
  if (!std::filesystem::exists(file)) {
    return;
  }
  const ServedDefender::Adopted adopted = defender_->adopt(file, model_id_);
  if (adopted == ServedDefender::Adopted::kTracksOfAnotherModel) {
    log_(fmt::format("{} is from another model or defense. Its {} go on without its answers.",
                     file.string(), counted(defender_->stats().tracks, "track")));
  } else if (adopted == ServedDefender::Adopted::kNothing) {
    const std::string aside = file.string() + ".old";
    std::filesystem::rename(file, aside);
    log_(
        fmt::format("warning: {} is for images of another size, so no track goes on. It is now {}.",
                    file.string(), aside));
  }
}

void StateKeeper::save_if_due() {
  if (std::chrono::steady_clock::now() - saved_at_ <
      std::chrono::duration<double>(options_.save_every)) {
    return;
  }
  try {
    save();
  } catch (const std::exception& error) {
    log_(fmt::format("warning: {}. The last state that was saved stays.", error.what()));
  }
  saved_at_ = std::chrono::steady_clock::now();
}

void StateKeeper::save() {
  const std::uint64_t queries = defender_->stats().queries;
  if (lock_ && queries != saved_queries_) {
    defender_->save(options_.place, model_id_);
    saved_queries_ = queries;
  }
}

}  // namespace r2b2
