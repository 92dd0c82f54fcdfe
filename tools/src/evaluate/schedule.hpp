#pragma once

#include <vector>

#include "evaluate/trial.hpp"

namespace r2b2 {

using EvaluationFolder = ResultFolder<EvaluationRecord>;

/// Runs the trials of the folder's shard that it doesn't hold yet, and those that ended in an
/// error.
void run_trials(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                const ChosenImages& chosen, EvaluationFolder& folder);

/// Takes the shard's measurements (see `ImageMeasure`) that the folder doesn't hold yet.
void run_measures(const TrialRunner& runner, const std::vector<Matchup>& matchups,
                  const ChosenImages& chosen, EvaluationFolder& folder);

}  // namespace r2b2
