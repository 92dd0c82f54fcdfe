#include "train/kit_fitting.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <set>

#include "data/image/pixels.hpp"
#include "data/image/sizes.hpp"
#include "data/support/files.hpp"
#include "data/support/settings.hpp"
#include "data/support/text.hpp"
#include "defense/calibration.hpp"
#include "defense/defenses.hpp"
#include "defense/separation.hpp"
#include "fit/move_game.hpp"
#include "models/kit/kit_file.hpp"
#include "r2b2/random.hpp"
#include "report/fit_report.hpp"
#include "report/table.hpp"
#include "train/kit_trial.hpp"

namespace r2b2 {
namespace {

/// The images at `ids`, read once and held at 8 bits a value.
Dataset held_in_memory(const Dataset& data, std::span<const int> ids, const Monitor& monitor) {
  const auto images = std::make_shared<std::vector<std::vector<std::uint8_t>>>();
  Dataset held{data.name, data.shape, {}, data.class_names};
  for (const int id : ids) {
    monitor.check_stop();
    images->push_back(to_bytes(data.image(id)));
    held.labels.push_back(data.labels[id]);
    monitor.progress("reading the images", held.size(), std::ssize(ids));
  }
  held.image = [images, shape = data.shape](int i) { return from_bytes(shape, images->at(i)); };
  return held;
}

struct Parts {
  Dataset training;
  Dataset held_out;
};

Parts parts_of(const Dataset& data, const Monitor& monitor) {
  constexpr std::size_t kMostBytes = std::size_t{2} << 30U;
  constexpr std::size_t kFewestImages = 10;
  // Each held-out image takes two passes of the model.
  const std::size_t most_held_out = has_many_values(data.shape) ? 500 : 4000;
  std::vector<int> ids = Rng(0).split("held-out").permutation(data.size());
  if (ids.size() < kFewestImages) {
    throw InputError(fmt::format("a kit needs at least {} images, and thousands to be of much use",
                                 kFewestImages));
  }
  if (const std::size_t most = kMostBytes / data.shape.size(); ids.size() > most) {
    ids.resize(most);
    monitor.message(fmt::format("taking {} of the images, which fill 2 GiB", most));
  }
  const std::size_t held_out = std::min(ids.size() / 5, most_held_out);
  return {held_in_memory(data, std::span(ids).subspan(held_out), monitor),
          held_in_memory(data, std::span(ids).first(held_out), monitor)};
}

void require_a_fitting_epsilon(const Dataset& data, double epsilon, const Monitor& monitor) {
  require_pixel_units(epsilon);
  if (epsilon == 0) {
    throw InputError("a defender needs an epsilon above 0");
  }
  require_room_in_tracks(data, epsilon, "Give that as --epsilon.", monitor);
}

void warn_of_missing_classes(const Classifier& model, const Dataset& data, const Monitor& monitor) {
  const auto present = std::ssize(std::set(data.labels.begin(), data.labels.end()));
  if (present < model.classes()) {
    monitor.message(fmt::format(
        "warning: the images have {} of the model's {} classes. The witness will vote against the "
        "others, so use this kit only where they don't occur.",
        present, model.classes()));
  }
}

void warn_of_losses(const KitTrial& trial, const Monitor& monitor) {
  constexpr double kLuck = 0.05;
  for (const KitTrial::Row& row : trial.rows) {
    if (!row.knows_the_kit && row.defended < row.bare - kLuck) {
      monitor.message(
          fmt::format("warning: the kit holds less than the bare model against a first query that "
                      "is made {}: {} to {}. Give more --minutes, or more images.",
                      row.description, percent(row.defended), percent(row.bare)));
    }
  }
}

/// The kit as its file will give it, with the weights rounded.
DefenderKit as_saved(const KitWeights& weights) {
  return make_kit(decode_kit(encode_kit(weights), "the new kit"));
}

/// Plays the game of `fit` on the images of `ids`. The attacker has the stand-in's gradients.
KitWeights after_the_game(const KitWeights& weights, const std::shared_ptr<Classifier>& model,
                          const std::shared_ptr<Classifier>& stand_in, const Dataset& data,
                          const std::vector<int>& ids, const KitTrainingOptions& training,
                          const Monitor& monitor) {
  FitOptions options{.minutes = training.minutes / 10};
  if (training.steps) {  // The kit must then not depend on the clock.
    options.minutes = 1e6;
    options.rounds = std::clamp(*training.steps / 20, 12, options.rounds);
  }
  options.run.seed = training.seed;
  options.run.jobs = 1;
  options.run.monitor = monitor;
  const OneQueryAttacks attacks(data, {stand_in}, weights.epsilon);
  GameResult game = play_for_moves({model, data, {stand_in}, attacks, options},
                                   decode_kit(encode_kit(weights), "the new kit"), ids, {});
  return game.is_unchanged ? weights : game.kit;
}

double accuracy_of(Classifier& classifier, const Dataset& data, const Monitor& monitor) {
  double right = 0;
  for (int i = 0; i < data.size(); ++i) {
    monitor.check_stop();
    right += classifier.classify(data.image(i)).label() == data.labels[i] ? 1 : 0;
  }
  return right / data.size();
}

}  // namespace

FittedKit fit_kit(const std::shared_ptr<Classifier>& model, const Dataset& data,
                  const KitTrainingOptions& options, const Monitor& monitor) {
  require_a_fitting_epsilon(data, options.epsilon, monitor);
  warn_of_missing_classes(*model, data, monitor);
  const auto [training, held_out] = parts_of(data, monitor);
  if (!model->has_gradients()) {
    monitor.message("the model has no gradients, so a stand-in does all the teaching");
  }
  const TrainedKit trained = train_kit(*model, training, options, monitor);

  KitWeights weights{data.shape, options.epsilon, trained.purifier, trained.witness};
  weights.clean_level = calibrate_clean_level(held_out, as_saved(weights));
  weights.match_radius = calibrate_match_radius(held_out, as_saved(weights));
  weights.witness_weight = fit_witness_weight(*model, held_out, as_saved(weights), monitor);
  if (weights.witness_weight == 0) {
    weights.witness.reset();
    monitor.message(
        fmt::format("warning: the kit has no witness, since the {} held-out images don't show that "
                    "one would cost under a point of accuracy. Give more images, or --minutes.",
                    held_out.size()));
  }
  // The kit is written now, so that no later failure can lose it.
  const std::string draft = encode_kit(weights);
  write_file(options.draft_checkpoint(), sha256(draft));
  write_file(options.out, draft);

  // The game gets half of the held-out images, and the kit is measured on the others.
  constexpr int kFewestPlayedOn = 100;
  constexpr int kMostPlayedOn = 1000;
  const int played =
      held_out.size() / 2 < kFewestPlayedOn ? 0 : std::min(held_out.size() / 2, kMostPlayedOn);
  std::vector<int> ids(held_out.size());
  std::iota(ids.begin(), ids.end(), 0);
  const auto stand_in = plain_classifier(trained.stand_in, data.shape);
  if (played > 0) {
    weights = after_the_game(weights, model, stand_in, held_out,
                             {ids.begin(), ids.begin() + played}, options, monitor);
    if (weights.witness_weight == 0) {
      weights.witness.reset();
    }
  }
  const DefenderKit kit = as_saved(weights);
  const Dataset unseen = held_in_memory(held_out, std::span(ids).subspan(played), monitor);
  const double bare_accuracy = accuracy_of(*model, unseen, monitor);
  const double defended_accuracy =
      accuracy_of(*behind_first_line(model, {.kit = kit, .seed = 0}), unseen, monitor);
  if (defended_accuracy < bare_accuracy - FitOptions().max_accuracy_loss) {
    monitor.message("warning: the kit costs more than 3 points of accuracy. Give more --minutes.");
  }
  const KitTrial trial = try_kit(model, kit, stand_in, unseen, monitor);
  warn_of_losses(trial, monitor);
  const std::string text = fmt::format(
      "epsilon: {:.4g}\nwitness weight: {}\n{}\nWhat it costs, on {} held-out images:\n  clean "
      "accuracy: {} bare, {} defended\n  time for a query: {:.2f} ms bare, {:.2f} ms defended\n\n"
      "What it holds: of {} that the model gets right, those that keep their label at a first "
      "query.\n{}\nThe stand-in also taught the purifier, so its row flatters. To measure the kit, "
      "evaluate the model on test images, and add: --defense none,r2b2 --defender {}\n",
      options.epsilon, weights.witness_weight,
      weights.moves ? join(moves_in_words(*weights.moves), "\n") + "\n" : "", unseen.size(),
      percent(bare_accuracy), percent(defended_accuracy), trial.bare_milliseconds,
      trial.defended_milliseconds, trial.images, trial.table().as_text(),
      printable(options.out.string()));
  Json held = Json::array();
  for (const KitTrial::Row& row : trial.rows) {
    held.push_back({{"attack", row.name}, {"bare", row.bare}, {"defended", row.defended}});
  }
  return {encode_kit(weights),
          text,
          {{"epsilon", options.epsilon},
           {"match_radius", weights.match_radius},
           {"witness_weight", weights.witness_weight},
           {"held_out_images", unseen.size()},
           {"bare_accuracy", bare_accuracy},
           {"defended_accuracy", defended_accuracy},
           {"bare_milliseconds", trial.bare_milliseconds},
           {"defended_milliseconds", trial.defended_milliseconds},
           {"attacked_images", trial.images},
           {"held", held}}};
}

}  // namespace r2b2
