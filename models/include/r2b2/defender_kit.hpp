#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>

#include "r2b2/autoencoder.hpp"
#include "r2b2/classifier.hpp"

namespace r2b2 {

struct MovePlan;

/// The parts of a defender that are fitted to one task. Each may be left out.
struct DefenderKit {
  /// Without one, the defender moves in a cosine basis.
  std::shared_ptr<Autoencoder> autoencoder;
  /// Estimates the perturbation that was added to an image. Safe across threads.
  std::function<Image(const Image&)> purifier;
  /// The attacker's budget that the purifier was trained for.
  std::optional<double> epsilon;
  /// Queries whose detail differs by less than this, from 0 to 2, belong to one track.
  std::optional<double> match_radius;
  /// A robust classifier with the model's classes, whose scores are added to the model's.
  std::shared_ptr<Classifier> witness;
  /// How much the witness counts beside the model. At 0 it is not asked.
  double witness_weight = 1;
  /// A query looks clean while the root mean square of the purifier's estimate is at most this.
  /// By default a fifth of epsilon.
  std::optional<double> clean_level;
  /// How the defender changes a query before the model sees it. `r2b2 fit` chooses that.
  std::shared_ptr<const MovePlan> moves;
};

/// A file from `r2b2 fit` or `r2b2 train defender --model`. It needs no LibTorch. Throws InputError
/// if the file is of another kind, or fails its checksum.
DefenderKit load_kit(const std::filesystem::path& file);

}  // namespace r2b2
