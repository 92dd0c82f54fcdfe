#include "api/fit_request.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include "data/datasets/sample.hpp"
#include "data/support/files.hpp"
#include "data/support/locked_file.hpp"
#include "defense/separation.hpp"
#include "diagnose/diagnosis.hpp"
#include "inputs/kits.hpp"
#include "inputs/surrogates.hpp"
#include "inputs/witness.hpp"
#include "report/fit_report.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// The kit whose purifier the new one keeps: the named one, else a shipped one.
KitWeights kit_to_start_from(Inputs& inputs, const Dataset& data, Classifier& model,
                             const Context& context) {
  if (inputs.defender.empty() && is_photograph(data.shape)) {
    inputs.defender = named_kit(kPhotosKit, context.platform);
  } else if (inputs.defender.empty() && !inputs.data.rescales()) {
    inputs.defender = inputs.shipped("defender.kit", context).value_or("");
  }
  if (inputs.defender.empty() || inputs.defender == "none") {
    throw InputError(
        fmt::format("fit starts from a kit, and the shipped one is for photographs of at least {0} "
                    "x {0}. For {1} "
                    "images, give one from 'r2b2 train defender --model' as --defender.",
                    kLeastPhotoSide, to_string(data.shape)));
  }
  const DefenderKit kit = defenders_kit(inputs, {model, &data, true, false}, context);
  const fs::path file = kit_file_in(inputs.defender);
  if (!is_plain_kit(file)) {
    throw InputError(fmt::format("{} is TorchScript, which fit can't start from", file.string()));
  }
  if (kit.witness && kit.witness->classes() != model.classes()) {
    throw InputError(fmt::format("{} is for a model of {} classes, but this one has {}",
                                 file.string(), kit.witness->classes(), model.classes()));
  }
  KitWeights weights = decode_kit(read_file(file), file.string());
  weights.match_radius = kit.match_radius.value();
  weights.witness_weight = weights.witness ? weights.witness_weight : 0;
  return weights;
}

/// The folder of a fit's saved work. It is emptied if that work was for anything else.
fs::path state_for(const FitRequest& request, const Dataset& data, double epsilon) {
  const FitOptions& options = request.options;
  std::string identity = fmt::format("{} {} {} {} {} {} {}", request.inputs.model_id(), epsilon,
                                     options.run.seed, options.level, options.max_accuracy_loss,
                                     data.size(), checksum_of(data.image(0)));
  for (const auto& [name, checksum] : request.inputs.checksums) {
    identity += checksum;
  }
  identity += witness_checksum(options.run.out);
  for (const int label : data.labels) {
    identity += fmt::format(" {}", label);
  }
  fs::path state = options.run.out / ".unfinished";
  if (!fs::exists(state / sha256(identity))) {
    fs::remove_all(state);
    write_file(state / sha256(identity), "");
  } else {
    options.run.monitor.message("resuming " + options.run.out.string());
  }
  return state;
}

/// Null without `--witness`.
std::shared_ptr<Classifier> own_witness(const FitRequest& request, const Dataset& data,
                                        const Classifier& model, const Context& context) {
  const fs::path& out = request.options.run.out;
  if (request.witness.empty()) {
    fs::remove_all(out / kWitnessFolder);  // An unfinished fit may have had one.
    return nullptr;
  }
  std::shared_ptr<Classifier> witness =
      adopt_witness(request.witness, out, data.image(0), context.platform);
  if (witness->classes() != model.classes()) {
    throw InputError(fmt::format("the witness has {} classes, but the model has {}",
                                 witness->classes(), model.classes()));
  }
  return witness;
}

void require_room_for_a_kit(const fs::path& out) {
  if (out.empty()) {
    throw InputError("where to? Give --out, a folder for the kit.");
  }
  if (fs::exists(out) &&
      (!fs::is_directory(out) || (!fs::exists(out / ".unfinished") && holds_other_files(out)))) {
    throw InputError(fmt::format("{} exists. Give --out a new or empty folder.", out.string()));
  }
  require_writable(out / kKitInAFolder);
}

}  // namespace

void describe(Settings& settings, FitRequest& request) {
  FitOptions& options = request.options;
  request.inputs.describe(settings);
  settings.at("model").help =
      "An ONNX or TorchScript file, a model's folder, or an endpoint's URL (default: shipped)";
  request.inputs.describe_labels(settings);
  settings
      .add("out", options.run.out,
           "The folder for the kit and its report; the same command resumes it")
      .common();
  settings
      .add_epsilon("epsilon", request.epsilon,
                   "The L-infinity budget to defend against (default: the kit's)")
      .common();
  settings.add("minutes", options.minutes, "The time to stay within", {0.001, 1e6}).common();
  settings
      .add("max-accuracy-loss", options.max_accuracy_loss,
           "The share of clean accuracy that the defender may cost", {0, 1})
      .common();
  request.inputs.describe_defender(settings);
  settings.at("defender").help = "The kit to start from (default: photos, or --dataset's kit)";
  describe_surrogates(settings, request.surrogate_files);
  settings.at("surrogate").help =
      "Models on which the attacker makes examples, in place of the model itself";
  settings.add("witness", request.witness,
               "A robust classifier of your own, to vote beside the model");
  settings.add("rounds", options.rounds, "The most rounds of the game", {12, 1e5});
  settings.add("level", options.level, "The defender's level of reasoning", {0, 2});
  settings.add("seed", options.run.seed, "All randomness flows from this");
  settings.add("jobs", options.run.jobs, "Threads (default: one for each core)", {1, 1024});
  describe(settings, request.inputs.remote.emplace());
}

FinishedRun run_fit(FitRequest& request, const Context& context) {
  constexpr int kFewestImages = 20;
  constexpr int kMostPlayedOn = 400;
  constexpr int kMostMeasuredOn = 1000;
  FitOptions& options = request.options;
  Inputs& inputs = request.inputs;
  const fs::path& out = options.run.out;
  options.run.monitor = context.monitor;
  require_room_for_a_kit(out);
  context.settings.blame("epsilon", [&] { require_pixel_units(request.epsilon.value_or(0)); });
  if (!options.run.jobs && (inputs.has_functions() || !request.own_surrogates.empty())) {
    options.run.jobs = 1;
  }
  inputs.split = Split::kTrain;
  inputs.fits_any_picture = true;
  const LabeledData loaded = load_labeled_data(inputs, context);
  const Dataset& data = loaded.data;
  const std::shared_ptr<Classifier>& model = loaded.model.classifier;
  std::ranges::for_each(inputs.assumed,
                        [&](const std::string& line) { context.monitor.message(line); });
  if (data.size() < kFewestImages) {
    throw InputError(fmt::format(
        "a fit needs at least {} images, and a few hundred to be of much use", kFewestImages));
  }
  std::ignore = diagnose(loaded, inputs, loaded.model.opaque, context);
  KitWeights kit = kit_to_start_from(inputs, data, *model, context);
  kit.epsilon = request.epsilon.value_or(kit.epsilon);
  if (kit.epsilon == 0) {
    throw InputError("a defender needs an epsilon above 0");
  }
  require_room_in_tracks(data, kit.epsilon, "Give that as --epsilon.", context.monitor);
  std::vector<ModelSource> named = request.own_surrogates;
  for (const fs::path& file : request.surrogate_files) {
    named.push_back({.location = file});
  }
  std::vector<std::shared_ptr<Classifier>> sources =
      open_surrogates(named, inputs, data, *model, context);
  if (sources.empty() && model->has_gradients()) {
    sources = {model};
  } else if (sources.empty()) {
    context.warn(
        "the model gives no gradients, so the game has only weak attacks. Give a similar model as "
        "--surrogate.");
  }

  fs::create_directories(out);
  LockedFile lock(out / ".lock", O_WRONLY | O_CREAT);
  if (!lock.try_lock()) {
    throw InputError(fmt::format("another run is writing to {}", out.string()));
  }
  fs::create_directories(out / ".unfinished");
  const std::shared_ptr<Classifier> witness = own_witness(request, data, *model, context);
  if (witness) {
    kit.witness.reset();
    kit.shape = data.shape;
  }
  const fs::path state = state_for(request, data, kit.epsilon);
  const std::vector<int> order =
      random_order(data.labels, data.size(), Rng(options.run.seed).split("fit"));
  const auto middle = order.begin() + std::min(data.size() * 3 / 5, kMostPlayedOn);
  // Each stage gets its share of the time that loading has left.
  options.minutes *= std::max(1 - options.spent(), 0.1);
  options.start = std::chrono::steady_clock::now();
  const OneQueryAttacks attacks(data, sources, kit.epsilon);
  const FitTask task{model, data, sources, attacks, options, witness};
  const GameResult game = play_for_moves(task, std::move(kit), {order.begin(), middle}, state);
  write_file(out / kKitInAFolder, encode_kit(game.kit));
  if (witness && !game.kit.needs_own_witness()) {
    fs::remove_all(out / kWitnessFolder);
    context.warn("the game gave the witness no weight, so the kit leaves it out");
  }
  const KitMeasurement measured = measure_kit(
      task, open_kit(out, "cpu", context.platform),
      {middle, middle + std::min<std::ptrdiff_t>(order.end() - middle, kMostMeasuredOn)});
  FinishedRun finished{out, {}, report_fit(game, measured, options, inputs.data.name)};
  save_report(out, finished.report);
  fs::remove_all(state);
  fs::remove(out / ".lock");
  return finished;
}

}  // namespace r2b2
