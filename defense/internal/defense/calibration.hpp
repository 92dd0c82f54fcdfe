#pragma once

#include "r2b2/dataset.hpp"
#include "r2b2/defender_kit.hpp"
#include "r2b2/progress.hpp"

// Measurements of a kit on clean images, for fitting it. The kit needs its epsilon.
namespace r2b2 {

/// By how much the purifier shortens noise of size epsilon, on a few images.
double share_of_noise_removed(const Dataset& data, const DefenderKit& kit);

/// The match radius (a distance between `detail_of` images) at which 1% of purified images would
/// match an earlier image of another class.
double calibrate_match_radius(const Dataset& data, const DefenderKit& kit);

/// The size of the purifier's estimate that 97 in a hundred clean images stay under.
double calibrate_clean_level(const Dataset& data, const DefenderKit& kit);

/// The largest witness weight that, on these images, shows a loss of under one percentage point of
/// accuracy. That is 0 if the images are too few to show it. The kit needs its witness and its
/// clean level.
double fit_witness_weight(Classifier& model, const Dataset& held_out, const DefenderKit& kit,
                          const Monitor& monitor);

}  // namespace r2b2
