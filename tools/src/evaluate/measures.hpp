#pragma once

#include "evaluate/trial.hpp"

// What is measured on each image beside its attacks.
namespace r2b2 {

/// The measures that the options ask for, and that the defense allows.
std::vector<ImageMeasure> measures_for(const TrialRunner& runner, const Matchup& matchup);

/// Returns the measurement as a result row. If the model fails, the row holds the error.
Trial measure_image(const TrialRunner& runner, const Matchup& matchup, ImageMeasure measure,
                    const ChosenImage& image);

}  // namespace r2b2
