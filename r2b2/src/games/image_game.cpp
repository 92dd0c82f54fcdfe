#include "r2b2/src/games/image_game.hpp"

#include <cmath>

namespace r2b2 {

std::vector<ActionSpace> ImageGame::spaces() const {
  const auto latent_box = [](const Autoencoder& vae) {
    return ActionSpace::box(Action(vae.latent_size(), -kLatentActionBound),
                            Action(vae.latent_size(), kLatentActionBound));
  };
  return {latent_box(attacker_vae), latent_box(defender_vae)};
}

ImageGame::Outcome ImageGame::play(const JointAction& actions) const {
  Image attacked = latent_move(attacker_vae, image, actions[0], epsilon);
  Image defended = latent_move(defender_vae, attacked, actions[1], epsilon);
  const Answer answer = classifier.classify(defended);
  if (answer.rejected()) {
    return {std::move(attacked), std::move(defended), -1, 0, false};
  }
  const double score = std::exp(answer.log_probabilities[target.value_or(answer.rival(label))]);
  const bool success = target ? answer.label() == *target : answer.label() != label;
  return {std::move(attacked), std::move(defended), answer.label(), score, success};
}

}  // namespace r2b2
