#pragma once

#include "evaluate/trial.hpp"

// What is measured on each image beside its attacks.
namespace r2b2 {

/// Those that the options ask for, and that the defense allows.
std::vector<ImageMeasure> measures_for(const TrialRunner& runner, const Matchup& matchup);

/// Returns the row. A failure of the model stands in it.
Trial measure_image(const TrialRunner& runner, const Matchup& matchup, ImageMeasure measure,
                    const ChosenImage& image);

}  // namespace r2b2
