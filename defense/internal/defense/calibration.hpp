#pragma once

#include "r2b2/dataset.hpp"
#include "r2b2/defender_kit.hpp"
#include "r2b2/progress.hpp"

// Measurements of a kit on clean images, for fitting it. The kit needs its epsilon.
namespace r2b2 {

/// By how much the purifier shortens noise of size epsilon, on a few images.
double share_of_noise_removed(const Dataset& data, const DefenderKit& kit);

/// The distance between details at which one purified image in a hundred would match an earlier one
/// of another class.
double calibrate_match_radius(const Dataset& data, const DefenderKit& kit);

/// The size of the purifier's estimate that 97 in a hundred clean images stay under.
double calibrate_clean_level(const Dataset& data, const DefenderKit& kit);

/// The largest weight at which the images show that the witness costs under a point of accuracy.
/// That is 0 if they are too few to show it. The kit needs its witness and its clean level.
double fit_witness_weight(Classifier& model, const Dataset& held_out, const DefenderKit& kit,
                          const Monitor& monitor);

}  // namespace r2b2
