#pragma once

#include <memory>
#include <span>
#include <vector>

#include "r2b2/image.hpp"

namespace r2b2 {

/// Maps images to a few numbers of about unit scale, and back. Safe across threads.
class Autoencoder {
 public:
  virtual ~Autoencoder() = default;

  [[nodiscard]] virtual Shape image_shape() const = 0;
  [[nodiscard]] virtual int latent_size() const = 0;
  /// For a VAE, the mean of the latent distribution.
  [[nodiscard]] virtual std::vector<double> encode(const Image& image) const = 0;
  [[nodiscard]] virtual Image decode(std::span<const double> code) const = 0;
};

/// Each coordinate of a latent action lies within this of 0, as in the paper.
inline constexpr double kLatentActionBound = 2;

/// The move of attacker and defender alike: encode, add `action`, decode, and clip to `epsilon`
/// around the image.
Image latent_move(const Autoencoder& autoencoder, const Image& image,
                  std::span<const double> action, double epsilon);

/// An autoencoder that needs no training: the `latent_size` lowest cosine frequencies.
std::shared_ptr<Autoencoder> make_cosine_basis(Shape shape, int latent_size = 8);

}  // namespace r2b2
