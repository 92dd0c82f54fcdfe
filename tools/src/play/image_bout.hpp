#pragma once

#include "r2b2/src/games/image_game.hpp"
#include "tools/src/play/arenas.hpp"
#include "tools/src/play/image_players.hpp"

namespace r2b2 {

/// One game on one image. `with_example` saves the pictures of its last round.
Bout image_bout(const ImageGame& game, const ImageArenaSetup& setup, const ImageLevel0& level0,
                const Fixture& fixture, bool with_example);

}  // namespace r2b2
