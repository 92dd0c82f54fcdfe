// A caller that uses Eigen itself, built with wider vector instructions than the library. Were
// their copies of Eigen mixed by the linker, one would free what the other had allocated.

#include <Eigen/Cholesky>
#include <cmath>
#include <r2b2/match.hpp>

int main() {
  bool sound = true;
  const auto line = r2b2::ActionSpace::box({0}, {1});
  const r2b2::Game game{{line, line}, [&](const r2b2::JointAction& actions, r2b2::Rng& /*rng*/) {
                          Eigen::MatrixXd matrix = 2 * Eigen::MatrixXd::Identity(33, 33);
                          matrix.conservativeResize(32, 32);
                          const Eigen::VectorXd half =
                              matrix.llt().solve(Eigen::VectorXd::Ones(32));
                          sound = sound && std::abs(half.sum() - 16) < 1e-9;
                          return std::vector{actions[0][0], actions[1][0]};
                        }};
  const r2b2::History history = r2b2::play_game(game, {.levels = "2-vs-1"}, 30, 0);
  return sound && history.back().payoffs[0] > 0.9 ? 0 : 1;
}
