#pragma once

#include "fit/fit_task.hpp"

// The repeated constant-sum game that chooses a defender's moves. docs/fitting.md has the method.
namespace r2b2 {

/// A plan, as it did on the images of the game.
struct Finalist {
  MovePlan plan;
  double witness_weight = 0;
  /// Beyond the bare model's errors, as a share of the images.
  double clean_loss = 0;
  /// Robustness on the images that the bare model gets right. It combines, by a weighted root mean
  /// square of the success rates, the worst single attack and all the attacks that need no model.
  double held = 0;
  /// It makes no move, and gives the witness the weight that the kit came with.
  bool is_unchanged = false;
  /// The defender's action that stands for it.
  std::vector<double> action;
};

struct GameResult {
  /// The kit with its clean level, and with the chosen plan.
  KitWeights kit;
  std::vector<Finalist> finalists;
  int images = 0;
  int attacked_images = 0;
  int rounds = 0;
  bool is_unchanged = false;
};

/// Plays on the images of `ids`. Its work is kept in the folder `state`, from which a later
/// call resumes. With an empty path nothing is kept.
GameResult play_for_moves(const FitTask& task, KitWeights kit, const std::vector<int>& ids,
                          const std::filesystem::path& state);

}  // namespace r2b2
