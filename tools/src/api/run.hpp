#pragma once

#include <filesystem>
#include <optional>
#include <string>

#include "inputs/inputs.hpp"
#include "r2b2/run.hpp"
#include "report/report.hpp"

// What evaluations and games have in common, before they start and after they end.
namespace r2b2 {

struct FinishedRun {
  /// Empty for a run in memory.
  std::filesystem::path folder;
  /// "2/3", for a part of a run.
  std::optional<std::string> shard;
  /// The report that is saved in `folder`.
  Report report;
};

/// Records the inputs' checksums. If `run` names no folder and the platform has a results folder,
/// derives a name from the settings and checksums, so that the same request resumes.
void resolve(RunOptions& run, RunKind kind, const Inputs& inputs, const Context& context);

}  // namespace r2b2
