#pragma once

#include <filesystem>
#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "data/support/files.hpp"
#include "data/support/locked_file.hpp"
#include "data/support/settings.hpp"
#include "r2b2/run.hpp"
#include "runs/shard.hpp"
#include "runs/stored_run.hpp"

namespace r2b2 {

/// How a run came about, as its caller knows it.
struct Provenance {
  const Settings& settings;
  std::map<std::string, std::string> versions;
};

/// The files of a run that is being written. They are locked against other runs. Without
/// `run.out`, nothing is written.
class RunFiles {
 public:
  /// Throws InputError if the folder holds anything but this run.
  RunFiles(const RunOptions& run, RunKind kind, const Provenance& provenance);

  /// Safe across threads.
  void write(const std::filesystem::path& name, std::string_view content) const;
  [[nodiscard]] const Shard& shard() const { return shard_; }

 protected:
  /// What the folder held of this run, if anything.
  std::optional<StoredRun> take_stored() { return std::exchange(stored_, std::nullopt); }
  void begin(const std::string& plan) const;
  /// The lines are on disk when this returns.
  void append_lines(const std::string& lines) const;
  void mark_done() const;

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] const RunHeader& header() const { return header_; }

 private:
  void resume(const Monitor& monitor);
  void write_config() const;

  Shard shard_;
  std::filesystem::path path_;
  RunHeader header_;
  std::string config_;
  std::optional<StoredRun> stored_;
  std::optional<LockedFile> results_;
};

/// A run's record, kept in memory and in its folder alike. `Record` is an `EvaluationRecord` or a
/// `PlayRecord`.
template <class Record>
class ResultFolder : public RunFiles {
 public:
  /// Resumes if the folder holds the same run. `make_plan` is called only for a new one.
  ResultFolder(const RunOptions& run, const Provenance& provenance,
               const std::function<typename Record::Plan()>& make_plan,
               RunKind kind = Record::kKind)
      : RunFiles(run, kind, provenance) {
    if (const std::optional<StoredRun> stored = take_stored()) {
      record_ = Record::from(*stored);
      resumed_ = true;
    } else {
      record_ = {path(), header(), make_plan(), {}};
      begin(stored_form(record_.plan));
    }
  }

  /// The rows are on disk when this returns. Safe across threads.
  void append(const std::vector<typename Record::Row>& rows) {
    std::string lines;
    for (const auto& row : rows) {
      lines += stored_form(row) + "\n";
    }
    const std::scoped_lock lock(mutex_);
    append_lines(lines);
    record_.rows.insert(record_.rows.end(), rows.begin(), rows.end());
  }

  [[nodiscard]] const Record& record() const { return record_; }

  [[nodiscard]] bool resumed() const { return resumed_; }
  /// A copy of the record, while other threads add to it.
  [[nodiscard]] Record snapshot() {
    const std::scoped_lock lock(mutex_);
    return record_;
  }

  /// Notes that all work is done, and returns the record.
  [[nodiscard]] const Record& finish() const {
    mark_done();
    return record_;
  }

 private:
  Record record_;
  bool resumed_ = false;
  std::mutex mutex_;
};

/// The header of the run that would be resumed, if there is one.
std::optional<RunHeader> stored_header(const RunOptions& run);

/// The seed, jobs, out and shard.
void describe(Settings& settings, RunOptions& options);

}  // namespace r2b2
