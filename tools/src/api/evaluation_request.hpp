#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "api/run.hpp"
#include "evaluate/audit.hpp"
#include "r2b2/evaluate.hpp"
#include "report/gate_files.hpp"
#include "runs/selection.hpp"

namespace r2b2 {

/// An evaluation, as the command, Python or C++ asks for it.
struct EvaluationRequest {
  Inputs inputs;
  EvaluationOptions options;
  std::vector<std::filesystem::path> vae;
  /// The attacker's own models: files, and those that the caller holds.
  std::vector<std::filesystem::path> surrogate_files;
  std::filesystem::path surrogate_defender;
  std::vector<ModelSource> own_surrogates;
  std::optional<double> fail_under;
  /// Set for an audit, which chooses the attacks and the images itself.
  std::optional<AuditLimits> audit;
  GateFiles gate_files;
};

void describe(Settings& settings, EvaluationRequest& request);

/// A request with its defaults filled in and its files loaded.
struct ResolvedEvaluation {
  std::shared_ptr<Classifier> model;
  Dataset data;
  EvaluationOptions options;
  std::optional<double> fail_under;
  DataCheck check;
  std::optional<AuditLimits> audit;
  GateFiles gate_files;
};

/// Fills in the defaults, loads what is named or shipped, checks it, and warns. The defaults are
/// written into `request`, so that its settings can be saved. Throws InputError.
ResolvedEvaluation resolve(EvaluationRequest& request, const Context& context);

struct FinishedEvaluation : FinishedRun {
  EvaluationSummary summary;
  /// Why the result doesn't pass `fail_under`, if it doesn't.
  std::optional<std::string> gate_missed;
};

FinishedEvaluation run(const ResolvedEvaluation& evaluation, const Context& context);

}  // namespace r2b2
