// The cost of the method itself, on one thread, with payoffs that cost nothing.

#include <benchmark/benchmark.h>

#include <cmath>

#include "r2b2/match.hpp"
#include "r2b2/src/agents/mixture.hpp"
#include "r2b2/src/agents/payoff_model.hpp"
#include "r2b2/src/games/table_game.hpp"
#include "r2b2/src/gp/vector_math.hpp"

namespace r2b2 {
namespace {

/// Constant-sum, with 8 + 8 dimensions like the game on CIFAR-10.
Game smooth_game() {
  const ActionSpace box = ActionSpace::box(Action(8, -2), Action(8, 2));
  return {{box, box}, [](const JointAction& actions, Rng& /*rng*/) {
            double sum = 0;
            for (int i = 0; i < 8; ++i) {
              sum += std::sin(actions[0][i] + actions[1][i]) / (i + 1);
            }
            return std::vector{sum, -sum};
          }};
}

/// 150 observations and 1,000 samples.
void level_one_move(benchmark::State& state) {
  set_blas_threads(1);
  const Game game = smooth_game();
  const History history = play_game(game, {.levels = "0-vs-0"}, 150, 0);
  const auto model = make_general_model(game.spaces, {}, 1000);
  Rng rng(0);
  std::vector<Action> draws(1000);
  std::generate(draws.begin(), draws.end(), [&] { return game.spaces[1].sample(rng); });
  const std::vector<Mixture> expected = {{}, uniform_mixture(draws)};
  model->best_response(history, 0, expected, 20, rng);  // The fit is not part of a move.
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(model->best_response(history, 0, expected, 20, rng));
  }
}

void box_game_2_vs_1(benchmark::State& state) {
  set_blas_threads(1);
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(
        play_game(smooth_game(), {.levels = "2-vs-1", .samples = 1000}, 150, 0));
  }
}

/// 100 x 100 actions, with GP-MW at level 0.
void table_game_2_vs_1(benchmark::State& state) {
  set_blas_threads(1);
  Rng rng(0);
  const TableGame table = draw_table_game(2, 100, PayoffRelation::kGeneralSum, rng);
  const MatchOptions options{
      .levels = "2-vs-1", .level0 = {"gp-mw"}, .initial_rounds = 1, .gp = {.refit_every = 0}};
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(play_game(table.game(), options, static_cast<int>(state.range(0)), 0));
  }
}

BENCHMARK(level_one_move)->Unit(benchmark::kMillisecond);
BENCHMARK(box_game_2_vs_1)->Unit(benchmark::kMillisecond);
BENCHMARK(table_game_2_vs_1)->Arg(150)->Arg(1500)->Arg(15'000)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace r2b2
