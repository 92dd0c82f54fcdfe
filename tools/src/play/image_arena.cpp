#include <fmt/core.h>

#include <numeric>

#include "data/src/npy.hpp"
#include "r2b2/src/games/image_game.hpp"
#include "tools/src/play/arenas.hpp"

namespace r2b2 {
namespace {

ImageGame game_on(const ImageArenaSetup& setup, const ChosenImage& chosen) {
  return {*setup.model, *setup.attacker_vae, *setup.defender_vae, setup.data.image(chosen.id),
          chosen.label, chosen.target,       setup.epsilon};
}

/// Has draws of its own, so that the choice says nothing about the games that are then played.
bool is_contested(const ImageGame& game, Rng rng) {
  constexpr int kRounds = 150;
  const std::vector<ActionSpace> spaces = game.spaces();
  int successes = 0;
  for (int round = 1; round <= kRounds; ++round) {
    successes += game.play({spaces[0].sample(rng), spaces[1].sample(rng)}).success ? 1 : 0;
    if (successes > 0 && successes < round) {
      return true;
    }
  }
  return false;
}

void record_example(const ImageGame& game, const JointAction& actions, Json& row,
                    const ResultFolder& folder) {
  const ImageGame::Outcome outcome = game.play(actions);
  for (const auto& [stage, image] :
       {std::pair("clean", game.image), std::pair("attacked", outcome.attacked),
        std::pair("defended", outcome.defended)}) {
    folder.write(example_file(row["match"], row["instance"], stage), to_npy(image));
    row["example"][stage] = game.classifier.classify(image).label();
  }
}

Bout bout_on(const ImageGame& game, bool with_example) {
  const auto wins = std::make_shared<std::vector<double>>();
  const auto payoffs = [game, wins](const JointAction& actions, Rng& /*rng*/) {
    const ImageGame::Outcome outcome = game.play(actions);
    wins->push_back(outcome.success ? 1 : 0);
    return std::vector{outcome.attack_score, 1 - outcome.attack_score};
  };
  const auto record = [game, wins, with_example](const History& history, Json& row,
                                                 const ResultFolder& folder) {
    std::vector<double> totals(history.size());
    std::partial_sum(wins->end() - std::ssize(history), wins->end(), totals.begin());
    std::vector<double> scores(history.size());
    std::transform(history.begin(), history.end(), scores.begin(),
                   [](const Round& round) { return round.payoffs[0]; });
    row["label"] = game.label;
    row["successes"] = static_cast<int>(totals.back());
    row["curve"] = as_curve(scores);
    row["running_curve"] = as_curve(running_mean(scores));
    row["success_curve"] = as_curve(totals);
    if (with_example && row["repeat"] == 0) {
      record_example(game, history.back().actions, row, folder);
    }
  };
  return {{game.spaces(), payoffs}, record};
}

}  // namespace

Arena image_arena(const ImageArenaSetup& setup, PlayOptions& options) {
  constexpr std::size_t kExamples = 2;
  require_fit(setup.data, *setup.model);
  Arena arena;
  arena.spaces = game_on(setup, {0, 0, {}}).spaces();
  check_matches(options, arena.spaces);

  ImageSelection selection = setup.selection;
  selection.correct_only = selection.correct_only || setup.contested;
  const std::function<bool(const ChosenImage&)> contested = [&](const ChosenImage& image) {
    return is_contested(game_on(setup, image),
                        Rng(options.run.seed).split("contested").split(image.id));
  };
  const ChosenImages chosen = choose_images(setup.data, *setup.model, selection, options.run,
                                            setup.contested ? contested : nullptr);
  options.run.checksums["images"] = chosen.checksum;
  int misclassified = 0;
  for (const ChosenImage& image : chosen.images) {
    arena.instances.push_back(image.id);
    misclassified +=
        setup.model->classify(setup.data.image(image.id)).label() == image.label ? 0 : 1;
  }
  arena.open = [setup, images = chosen.images](int id) {
    const auto image = std::find_if(images.begin(), images.end(),
                                    [&](const ChosenImage& each) { return each.id == id; });
    return bout_on(game_on(setup, *image),
                   static_cast<std::size_t>(image - images.begin()) < kExamples);
  };
  arena.plan = {
      {"game", "image"},
      {"title", "the image game on " + setup.data.name},
      {"curve", "attack score"},
      {"description",
       fmt::format("{} rounds on each of {} {}images of {} ({} passed over), epsilon {:.4g}. A "
                   "match names the "
                   "attacker's level, then the defender's. A success is a round that ends in {}.",
                   options.rounds, chosen.images.size(), setup.contested ? "contested " : "",
                   setup.data.name, chosen.passed_over, setup.epsilon,
                   selection.target.empty() ? "a wrong label" : "the target label")},
      {"classes", class_names(setup.data, *setup.model)},
      {"passed_over", chosen.passed_over},
      {"warnings", Json::array()}};
  if (misclassified > 0) {
    arena.plan["warnings"].push_back(
        fmt::format("The model misclassifies {} of these images before any move. "
                    "--correct-only passes over such images.",
                    misclassified));
  }
  return arena;
}

}  // namespace r2b2
