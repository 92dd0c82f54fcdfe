#pragma once

#include <filesystem>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "data/src/files.hpp"
#include "data/src/settings.hpp"
#include "r2b2/run.hpp"
#include "tools/src/results/json.hpp"

namespace r2b2 {

/// All that a summary and a report are made from.
struct RunRecord {
  /// Empty for a run that is held only in memory.
  std::filesystem::path folder;
  /// run.json: the command, its settings, checksums, versions, and the plan of the run.
  Json header;
  /// results.jsonl, in the order in which the work ended.
  std::vector<Json> rows;

  [[nodiscard]] const Json& plan() const { return header.at("plan"); }
};

/// Reads a folder, finished or not.
RunRecord read_run(const std::filesystem::path& folder);

/// How a run came about, as its caller knows it.
struct Provenance {
  const Settings& settings;
  std::map<std::string, std::string> versions;
};

/// A result folder that is being written. It is locked against other runs.
class ResultFolder {
 public:
  /// Resumes if the folder holds the same run, and throws InputError if it holds anything else.
  /// `make_plan` is called only for a new run.
  ResultFolder(const RunOptions& run, const std::string& command, const Provenance& provenance,
               const std::function<Json()>& make_plan);

  /// The rows are on disk when this returns. Safe across threads.
  void append(const std::vector<Json>& rows);
  /// Does nothing for a run in memory.
  void write(const std::filesystem::path& name, std::string_view content) const;

  [[nodiscard]] const RunRecord& record() const { return record_; }

 private:
  void resume();

  RunRecord record_;
  std::optional<OpenFile> results_;
  std::mutex mutex_;
};

/// The seed, jobs and out.
void describe(Settings& settings, RunOptions& options);

std::string version();

}  // namespace r2b2
