#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

// The files of a result folder, apart from what its plan and its rows mean.
namespace r2b2 {

inline constexpr const char* kHeaderFile = "run.json";
inline constexpr const char* kResultsFile = "results.jsonl";
/// An empty file in the folder of a shard that has done all its work.
inline constexpr const char* kShardDoneFile = "shard.done";

enum class RunKind { kEvaluate, kPlay, kAudit };

/// The command that makes such a run.
const char* command_of(RunKind kind);

/// What identifies a run.
struct RunHeader {
  RunKind kind = RunKind::kEvaluate;
  /// The settings that affect results, as text. Paths are left out: a file is identified by its
  /// checksum.
  std::vector<std::pair<std::string, std::string>> settings;
  std::map<std::string, std::string> checksums;
  std::map<std::string, std::string> versions;
  /// "2/3", for a part of a run.
  std::optional<std::string> shard;
  /// For the reader of a report: when the run "started", its "model" and its "command". They may
  /// differ between its shards, and when it resumes. Empty in folders of 0.4.0.
  std::map<std::string, std::string> about;

  bool operator==(const RunHeader&) const = default;
};

struct StoredRun {
  std::filesystem::path folder;
  RunHeader header;
  /// A JSON object.
  std::string plan;
  /// A JSON object each, in the order in which the work ended.
  std::vector<std::string> rows;
};

/// Reads a folder, finished or not. Throws InputError if it is damaged.
StoredRun read_run(const std::filesystem::path& folder);

/// The content of run.json.
std::string header_text(const RunHeader& header, const std::string& plan);

/// The header as it will read back: bytes that are not UTF-8 are replaced.
RunHeader as_stored(const RunHeader& header);

/// The first thing in which the header of a new run differs from a stored one.
std::optional<std::string> first_difference(const RunHeader& stored, const RunHeader& wanted);

/// Whether the folder holds any file, apart from hidden files, shards, and the empty results file
/// of a run that was killed before it began.
bool holds_other_files(const std::filesystem::path& folder);

/// Throws the InputError for a plan or a row that lacks a part, or has one of the wrong type.
[[noreturn]] void throw_damaged(const std::filesystem::path& folder, const std::string& cause);

}  // namespace r2b2
