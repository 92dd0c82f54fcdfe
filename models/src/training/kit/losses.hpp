#pragma once

#include "training/kit/batches.hpp"
#include "training/kit/schedule.hpp"

// What each of a kit's networks learns from.
namespace r2b2 {

/// On the images as they are.
at::Tensor stand_in_loss(const TrainableNetwork& stand_in, const LabeledBatch& batch);

/// Three quarters of the images take three steps of projected gradient ascent (Madry et al. 2018).
/// The others get natural changes or sign blocks.
at::Tensor witness_loss(const TrainableNetwork& witness, const LabeledBatch& batch, double epsilon,
                        TrainingStep& step);

/// The classifiers that are attacked to make a purifier's training examples, and that score its
/// output.
struct Teachers {
  /// Null if the model has no gradients.
  Classifier* model;
  const TrainableNetwork& stand_in;
  const TrainableNetwork& witness;
};

/// A purifier's batch is a multiple of this.
inline constexpr int kPurifierParts = 12;

/// The error of the estimated perturbation, plus `detection_loss`, plus the divergence of the
/// teachers' scores for the purified image from those for the clean one.
at::Tensor purifier_loss(const TrainableNetwork& purifier, const Teachers& teachers,
                         const LabeledBatch& batch, double epsilon, TrainingStep& step);

/// The same for crops of `photos` at the teacher's size, without labels.
at::Tensor photo_purifier_loss(const TrainableNetwork& purifier, Classifier& teacher,
                               const Dataset& photos, double epsilon, TrainingStep& step);

}  // namespace r2b2
