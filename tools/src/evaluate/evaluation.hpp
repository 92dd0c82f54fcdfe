#pragma once

#include "evaluate/audit.hpp"
#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"
#include "runs/result_folder.hpp"
#include "runs/selection.hpp"

namespace r2b2 {

/// Chooses the images, plans the cells, and runs the trials that the folder doesn't hold yet.
/// `options` are those of a resolved request. An `audit` that is interrupted returns what it has.
EvaluationRecord run_evaluation(const std::shared_ptr<Classifier>& given, const Dataset& data,
                                EvaluationOptions options, const DataCheck& check,
                                const Provenance& provenance,
                                const std::optional<AuditLimits>& audit);

}  // namespace r2b2
