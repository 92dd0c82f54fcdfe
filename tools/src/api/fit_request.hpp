#pragma once

#include "api/run.hpp"
#include "fit/fit_task.hpp"

namespace r2b2 {

/// A fit of a defender, as the command or Python asks for it.
struct FitRequest {
  Inputs inputs;
  FitOptions options;
  std::optional<double> epsilon;
  std::vector<std::filesystem::path> surrogate_files;
  std::vector<ModelSource> own_surrogates;
  std::filesystem::path witness;
};

void describe(Settings& settings, FitRequest& request);

/// Writes the kit and its report into the folder `options.run.out`. Throws InputError.
FinishedRun run_fit(FitRequest& request, const Context& context);

}  // namespace r2b2
