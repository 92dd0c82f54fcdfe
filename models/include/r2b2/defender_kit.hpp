#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "r2b2/autoencoder.hpp"

namespace r2b2 {

/// The parts of a defender that are fitted to one kind of image, and to no classifier. Each may be
/// left out.
struct DefenderKit {
  /// Without one, the defender moves in a cosine basis.
  std::shared_ptr<Autoencoder> autoencoder;
  /// Estimates the perturbation that was added to an image. Safe across threads.
  std::function<Image(const Image&)> purifier;
  /// The attacker's budget that the purifier was trained for.
  std::optional<double> epsilon;
  /// Queries whose detail differs by less than this, from 0 to 2, belong to one track.
  std::optional<double> match_radius;
};

}  // namespace r2b2
