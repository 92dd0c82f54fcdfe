#include "api/play_request.hpp"

#include "diagnose/diagnosis.hpp"
#include "inputs/kits.hpp"
#include "play/image_players.hpp"
#include "play/summary.hpp"

namespace r2b2 {
namespace {

ImageModels load_image_models(PlayRequest& request, const Context& context) {
  Inputs& inputs = request.inputs;
  const LabeledData loaded = load_labeled_data(inputs, context);
  ImageModels models{.data = loaded.data,
                     .classifier = loaded.model.classifier,
                     .check = diagnose(loaded, inputs, loaded.model.opaque, context)};
  if (request.attacker_vae.empty() || request.defender_vae.empty()) {
    models.attacker_vae = inputs.load_vae(request.vae, "vae", models.data, context);
    models.defender_vae = models.attacker_vae;
  }
  if (!request.attacker_vae.empty()) {
    models.attacker_vae =
        inputs.load_vae(request.attacker_vae, "attacker's vae", models.data, context);
  }
  if (!request.defender_vae.empty()) {
    models.defender_vae =
        inputs.load_vae(request.defender_vae, "defender's vae", models.data, context);
  }
  if (const ImageLevel0 level0(request.game.options.agents.level0);
      level0.defense && level0.defense->traits().uses_kit) {
    models.kit =
        defenders_kit(inputs,
                      {*models.classifier, &models.data, level0.defense->traits().has_first_line,
                       !inputs.data.rescales(), stored_header(request.game.options.run)},
                      context);
  }
  return models;
}

}  // namespace

void describe(Settings& settings, PlayRequest& request) {
  if (request.own_game) {
    describe(settings, request.game.options);
    return;
  }
  describe(settings, request.game);
  request.inputs.describe(settings);
  request.inputs.describe_labels(settings);
  settings.at("classes").is_common = false;
  settings.add(
      "vae", request.vae,
      "Both sides' VAE: one file, or encoder,decoder (default: the shipped one, else cosines)");
  settings.add("attacker-vae", request.attacker_vae, "The attacker's own VAE");
  settings.add("defender-vae", request.defender_vae, "The defender's own VAE");
  request.inputs.describe_defender(settings);
}

ResolvedPlay resolve(PlayRequest& request, const Context& context) {
  PlayOptions& options = request.game.options;
  const Inputs& inputs = request.inputs;
  options.run.monitor = context.monitor;
  if (!options.run.jobs && (inputs.has_functions() || request.own_game)) {
    options.run.jobs = 1;
  }
  Environment environment =
      request.own_game ? own_environment(*request.own_game, options)
                       : make_environment(request.game, context.settings, inputs.data.name,
                                          [&] { return load_image_models(request, context); });
  if ((request.own_game || request.game.game != GameOptions::Kind::kImage) &&
      (inputs.model.kind() != ModelSource::Kind::kNone || inputs.own_data)) {
    environment.plan.warnings.emplace_back(
        "This game uses no model and no images, though it was given them.");
  }
  resolve(options.run, RunKind::kPlay, inputs, context);
  return {std::move(environment), options};
}

FinishedPlay run(const ResolvedPlay& games, const Context& context) {
  const PlayRecord record =
      play(games.environment, games.options, {context.settings, context.platform.versions});
  FinishedPlay finished{{record.folder, record.header.shard, report_play(record)},
                        summarize_play(record).failures};
  save_report(record.folder, finished.report);
  return finished;
}

void FinishedPlay::require_no_failure() const {
  if (failures.count > 0) {
    throw ModelError(failures.warning("game", "The same command plays such games again."));
  }
}

}  // namespace r2b2
