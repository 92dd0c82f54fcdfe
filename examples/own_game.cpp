// A game of one's own: two players who both want to stand at 0.3.

#include <cmath>
#include <iostream>
#include <r2b2/match.hpp>

int main() try {
  const r2b2::ActionSpace line = r2b2::ActionSpace::box({0}, {1});
  const r2b2::Game game{{line, line}, [](const r2b2::JointAction& actions, r2b2::Rng& /*rng*/) {
                          const double miss =
                              std::pow(actions[0][0] - 0.3, 2) + std::pow(actions[1][0] - 0.3, 2);
                          return std::vector{-miss, -miss};
                        }};
  const r2b2::History history = r2b2::play_game(game, {.levels = "2-vs-1"}, 40, /*seed=*/0);
  std::cout << "met at " << history.back().actions[0][0] << "\n";

  // Where payoffs come from outside the process: ask, play, tell.
  r2b2::Match match(game.spaces, {.levels = "1-vs-0"}, /*seed=*/0);
  r2b2::Rng rng(0);
  for (int round = 0; round < 20; ++round) {
    const r2b2::JointAction actions = match.ask();
    match.tell(game.payoffs(actions, rng));
  }
  std::cout << "told " << match.history().size() << " rounds\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
