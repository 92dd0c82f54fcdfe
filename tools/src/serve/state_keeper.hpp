#pragma once

#include <chrono>

#include "data/support/locked_file.hpp"
#include "defense/served_defender.hpp"
#include "serve/core/metrics.hpp"

namespace r2b2 {

struct StateOptions {
  /// A file or a redis:// or rediss:// URL. If empty, the tracks end with the server.
  std::filesystem::path place;
  /// Seconds between saves of a file.
  double save_every = 30;
  /// Seconds after its last query at which a track in Redis is dropped. By default a day.
  std::optional<double> lifetime;
  /// The authorities to trust for rediss://.
  std::filesystem::path ca_file;

  [[nodiscard]] bool is_redis() const;
  /// Throws InputError for what can be known to be wrong before a model is loaded.
  void check() const;
};

/// Keeps a defender's tracks where `--state` says.
class StateKeeper {
 public:
  /// `name` is the served model's, and `model_id` is for a file's header. Throws InputError.
  StateKeeper(StateOptions options, std::shared_ptr<ServedDefender> defender,
              const std::string& name, std::string model_id,
              std::function<void(const std::string&)> log);

  [[nodiscard]] const std::vector<MetricReading>& readings() const { return readings_; }
  /// A failure is logged, and the next save tries again.
  void save_if_due();
  void save();

 private:
  void open_file();
  void join_redis(const std::string& name);

  StateOptions options_;
  std::shared_ptr<ServedDefender> defender_;
  std::string model_id_;
  std::function<void(const std::string&)> log_;
  std::vector<MetricReading> readings_;
  /// Set for a file.
  std::optional<LockedFile> lock_;
  std::optional<std::uint64_t> saved_queries_;
  std::chrono::steady_clock::time_point saved_at_ = std::chrono::steady_clock::now();
};

}  // namespace r2b2
