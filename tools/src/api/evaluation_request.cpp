#include "api/evaluation_request.hpp"

#include <fmt/core.h>

#include <cmath>
#include <set>

#include "api/audit_request.hpp"
#include "attack/attacks.hpp"
#include "attack/least_change.hpp"
#include "defense/defenses.hpp"
#include "defense/separation.hpp"
#include "diagnose/diagnosis.hpp"
#include "evaluate/evaluation.hpp"
#include "evaluate/gate.hpp"
#include "evaluate/summary.hpp"
#include "evaluate/tally.hpp"
#include "evaluate/trial.hpp"
#include "inputs/kits.hpp"
#include "inputs/surrogates.hpp"
#include "models/adapter/model_folder.hpp"
#include "runs/selection.hpp"

namespace r2b2 {
namespace {

void describe_evaluation(Settings& settings, EvaluationOptions& options,
                         std::optional<AuditLimits>& audit) {
  if (audit) {
    settings.add("minutes", audit->minutes, "The time to stay within", {0.001, 1e6})
        .incidental()
        .common();
  } else {
    Setting& attack = settings.add("attack", options.attacks,
                                   "Attacks, each as name[:option=value], or standard, or all");
    attack.common().choices = names_of(attack_table());
  }
  Setting& defense = settings.add("defense", options.defenses,
                                  "Defenses, each as name[:option=value]; a+b stacks two");
  defense.common().choices = names_of(defense_table());
  settings
      .add_epsilon("epsilon", options.epsilons,
                   "Radii of the ball, such as 8/255 (default: the data set's)")
      .common();
  Threat& threat = options.threat;
  settings.add_choice("norm", threat.norm, {"linf", "l2", "l0", "patch", "l1"}, "The ball's norm");
  settings.add("queries", threat.queries, "Budget for each attack on each image", {1, 1e8})
      .common();
  settings
      .add_choice("access", threat.access, {"scores", "top-k", "label", "gradients"},
                  "What the model reveals")
      .common();
  settings.add("top-k", threat.top_k, "Scores that --access top-k reveals", {1});
  settings.add("quantize", threat.quantize, "Round every query to 8 bits, inside the ball");
  settings.add("fragility", options.fragility, "Also seek the least change that fools each image")
      .incidental();
  settings.add("fragility-passes", options.fragility_passes,
               "Passes with gradients for that search (default: 50, and more for small images)",
               {20, 1e6});
  settings
      .add("corruptions", options.corruptions, "Also try noise, blur, compression and bad light")
      .incidental();
  if (audit) {
    describe_for_an_audit(settings, options, *audit);
    return;
  }
  settings.add("cascade", options.cascade, "Attack only what earlier attacks left standing");
  settings.add("shared-state", options.shared_state,
               "One copy of a defense faces all images of a cell");
  settings
      .add("batch", options.batch, "Attacks that share each pass of the model; try 64 on a GPU",
           {1, 1024})
      .incidental();
  describe(settings, options.images);
  describe(settings, options.run);
}

void require_radius(Norm norm, double epsilon) {
  if (norm == Norm::kLinf) {
    require_pixel_units(epsilon);
  } else if (counts_pixels(norm) && (epsilon < 1 || epsilon != std::floor(epsilon))) {
    throw InputError(fmt::format(
        "epsilon is {}, but under --norm {} it is {}: 1, 2, 3, ...", epsilon,
        norm == Norm::kL0 ? "l0" : "patch",
        norm == Norm::kL0 ? "how many pixels may change" : "the side of the patch in pixels"));
  }
}

void resolve_epsilons(EvaluationOptions& options, const std::string& dataset,
                      const Settings& settings) {
  const Norm norm = options.threat.norm;
  std::vector<double>& epsilons = options.epsilons;
  if (epsilons.empty() && norm != Norm::kLinf) {
    throw InputError(fmt::format("--norm {} has no default radius. Give --epsilon, such as {}.",
                                 norm_name(norm),
                                 norm == Norm::kL2 ? "0.5" : (norm == Norm::kL1 ? "12" : "4")));
  }
  if (epsilons.empty()) {
    epsilons = {usual_epsilon(dataset)};
  }
  settings.blame("epsilon", [&] {
    for (const double epsilon : epsilons) {
      require_radius(norm, epsilon);
    }
    if (std::set(epsilons.begin(), epsilons.end()).size() != epsilons.size()) {
      throw InputError("epsilon has a value twice");
    }
  });
}

/// The table's row for an item of `--attack`, or null for the name of a suite.
const AttackEntry* entry_for(const std::string& item) {
  const Spec spec = Spec::parse(item);
  return spec.text() == "standard" || spec.text() == "all"
             ? nullptr
             : &find_row(attack_table(), spec.name, "attack");
}

/// Whether `--attack` includes an attack whose table entry has `fact` set, by name or through
/// "all".
bool asks_for(const EvaluationOptions& options, bool AttackEntry::*fact) {
  return std::any_of(options.attacks.begin(), options.attacks.end(), [&](const std::string& item) {
    const AttackEntry* entry = entry_for(item);
    return entry != nullptr ? entry->*fact : Spec::parse(item).name == "all";
  });
}

/// Validates and normalizes the settings that need no file loaded. An error names the setting at
/// fault.
void resolve_words(EvaluationRequest& request, const Settings& settings) {
  EvaluationOptions& options = request.options;
  Settings ranges;
  describe_evaluation(ranges, options, request.audit);
  ranges.validate();
  resolve_epsilons(options, request.inputs.data.name, settings);
  if (options.cascade && options.shared_state) {
    throw InputError("cascade and shared-state exclude each other");
  }
  settings.blame("defense", [&] {
    for (std::string& spec : options.defenses) {
      spec = DefenseStack(spec).name();
    }
  });
  settings.blame("attack", [&] {
    for (std::string& spec : options.attacks) {
      spec = Spec::parse(spec).text();
      if (entry_for(spec) != nullptr) {
        make_attack(Spec::parse(spec), {});
      }
    }
  });
}

void check_gate(const EvaluationRequest& request) {
  const EvaluationOptions& options = request.options;
  if (!options.run.shard.empty()) {
    throw InputError("--fail-under judges a whole run, and a shard is only a part");
  }
  const auto uses_the_model_itself = [](const std::string& item) {
    const AttackEntry* entry = entry_for(item);
    return entry != nullptr && entry->takes_margin_gradient;
  };
  if (request.surrogate_files.empty() && request.own_surrogates.empty() &&
      options.threat.access != Access::kGradients &&
      std::all_of(options.attacks.begin(), options.attacks.end(), uses_the_model_itself)) {
    throw InputError(
        "--fail-under judges the worst case, which transfer is no part of. Add another attack, or "
        "--surrogate.");
  }
}

/// Narrows the threat to what the model can be sent, and to what it reveals.
void fit_threat_to(const ProbedModel& model, Threat& threat, const Context& context) {
  if (model.takes_eight_bits && !std::exchange(threat.quantize, true)) {
    context.monitor.message(
        "The model takes 8-bit pixels, so queries are rounded, as by --quantize.");
  }
  if (model.labels_only && (threat.access == Access::kScores || threat.access == Access::kTopK)) {
    threat.access = Access::kLabel;
    context.monitor.message("The model returns only labels, so the run has --access label.");
  }
}

/// An ONNX file with an operator that has no gradient rule is still tested by the other attackers.
/// It is an error only if a white-box attack was asked for by name. Returns the report's note on
/// the model's gradients.
std::string resolve_gradients(const EvaluationRequest& request, const ProbedModel& model,
                              const Context& context) {
  const ModelSource& source = request.inputs.model;
  const bool is_named = std::ranges::any_of(request.options.attacks, [](const std::string& item) {
    return entry_for(item) != nullptr && entry_for(item)->attacker == Attacker::kWhiteBox;
  });
  if (is_named || source.kind() != ModelSource::Kind::kFile ||
      !is_onnx_file(model_file_in(source.location)) || model.gradient_remark().empty()) {
    require_gradients(model, source.name(), "--access gradients");
  }
  std::string remark = model.gradient_remark();
  if (!model.classifier->has_gradients()) {
    context.warn(fmt::format("the white-box attacker is left out, since {} gives no gradients: {}",
                             source.name(), remark));
    return remark;
  }
  return remark == kRoundingRemark ? remark : "";
}

/// Loads what the attackers use besides queries: the VAE, the surrogates and their gradients.
void resolve_attackers(EvaluationRequest& request, const Dataset& data,
                       const std::shared_ptr<Classifier>& model, const Context& context) {
  EvaluationOptions& options = request.options;
  Inputs& inputs = request.inputs;
  if (asks_for(options, &AttackEntry::uses_autoencoder) || !request.vae.empty() || inputs.own_vae) {
    options.autoencoder = inputs.load_vae(request.vae, "vae", data, context);
  }
  std::vector<ModelSource> sources;
  for (const std::filesystem::path& file : request.surrogate_files) {
    sources.push_back({.location = file});
  }
  sources.insert(sources.end(), request.own_surrogates.begin(), request.own_surrogates.end());
  options.surrogates = open_surrogates(sources, inputs, data, *model, context);
  if (sources.empty() && !options.surrogate_gradient && !options.opaque_model &&
      asks_for(options, &AttackEntry::takes_margin_gradient)) {
    if (model->has_gradients()) {
      options.surrogate_gradient = margin_gradient_of(model);
    } else {
      context.warn(fmt::format("transfer is left out: {} gives no gradient", inputs.model.name()));
    }
  }
  std::vector<std::string> own_names;
  for (const auto& [name, attack] : options.own_attacks) {
    own_names.push_back(name);
  }
  if (!own_names.empty()) {
    options.run.checksums["own attacks"] = join(own_names, ",");
  }
}

/// Rejects an epsilon so wide that the defender would mistake images of one class for an attack on
/// another. It would then give a constant answer, and look robust.
void require_room_between_classes(const DefenseStack& defense, const EvaluationOptions& options,
                                  const Dataset& data) {
  const double epsilon =
      defense.own_epsilon().value_or(defended_epsilon(defender_options(options)));
  // A lesser overlap is left to the checks.
  require_room_in_tracks(data, epsilon,
                         fmt::format("The defense {} would change innocent answers. Give that as "
                                     "--epsilon. To go on as it is, pass --as-given.",
                                     defense.name()),
                         {});
}

/// Loads the defenses' kit, and a second kit for the attacker who knows how kits are trained.
void resolve_defenders(EvaluationRequest& request, const Dataset& data, Classifier& model,
                       const Context& context) {
  EvaluationOptions& options = request.options;
  Inputs& inputs = request.inputs;
  const std::vector<DefenseStack> defenses(options.defenses.begin(), options.defenses.end());
  const auto any_has = [&](bool DefenseTraits::*trait) {
    return std::ranges::any_of(defenses, [&](const auto& each) { return each.traits().*trait; });
  };
  const KitUse use{model, &data, any_has(&DefenseTraits::has_first_line), !inputs.data.rescales(),
                   any_has(&DefenseTraits::uses_kit) ? stored_header(options.run) : std::nullopt};
  if (!inputs.defender.empty() || any_has(&DefenseTraits::uses_kit)) {
    options.kit = defenders_kit(inputs, use, context);
  }
  if (!inputs.defender.empty() && inputs.defender != "none" && !any_has(&DefenseTraits::uses_kit)) {
    context.warn("no defense of this run uses --defender. Add --defense none,r2b2.");
  }
  if (options.surrogates.empty() && !request.surrogate_defender.empty()) {
    throw InputError(
        "--surrogate-defender is a kit for the attacker's own models. Give --surrogate.");
  }
  if (!options.surrogates.empty() && !options.surrogate_kit) {
    options.surrogate_kit = attackers_kit(request.surrogate_defender, inputs, use, context);
  }
  // The purifier for photographs is public, and an attacker's own fit may well find the same moves.
  if (!options.surrogates.empty() && !options.surrogate_kit && options.kit.moves &&
      !options.kit.witness) {
    options.surrogate_kit = options.kit;
  }
  for (const DefenseStack& defense : defenses) {
    if (defense.traits().overrules() && !inputs.only_warns() && !use.resumed) {
      require_room_between_classes(defense, options, data);
    }
  }
}

bool holds_a_finished_run(const std::filesystem::path& folder) {
  if (!std::filesystem::exists(folder / kHeaderFile)) {
    return false;
  }
  const EvaluationRecord record = settled(EvaluationRecord::from(read_run(folder)));
  const Tally tally(record);
  const auto is_whole = [&](const Standing& each) {
    return each.judged.size() == record.plan.images.size();
  };
  return tally.failures.count == 0 && record.plan.further_images.empty() &&
         std::ranges::all_of(tally.standings, is_whole) &&
         std::ranges::all_of(tally.cells, [](const CellTally& cell) { return cell.missing == 0; });
}

/// An endpoint has no checksum, so old results must not pass for those of whatever it serves now.
void keep_endpoints_results_fresh(RunOptions& run, bool folder_was_given, const Context& context) {
  if (!folder_was_given && !run.out.empty() && run.shard.empty()) {
    const std::string first = run.out.string();
    for (int number = 2; holds_a_finished_run(run.out); ++number) {
      run.out = fmt::format("{}-{}", first, number);
    }
  }
  if (stored_header(run)) {
    context.warn(
        fmt::format("the results in {} stand, and are not asked of the endpoint again. A few clean "
                    "images are, to see that it hasn't changed.",
                    run.out.string()));
  }
}

}  // namespace

void describe(Settings& settings, EvaluationRequest& request) {
  request.inputs.describe(settings);
  settings.at("model").help =
      "An ONNX or TorchScript file, a model's folder, or an endpoint's URL (default: shipped)";
  request.inputs.describe_labels(settings);
  describe_evaluation(settings, request.options, request.audit);
  settings.add("vae", request.vae,
               "Latent space of the Bayesian attacks (default: the shipped one, else cosines)");
  request.inputs.describe_defender(settings);
  settings.at("defender").common();
  describe_surrogates(settings, request.surrogate_files);
  settings.add(
      "surrogate-defender", request.surrogate_defender,
      "The attacker's own kit, for its surrogates (default: the one shipped for --dataset)");
  describe(settings, request.inputs.remote.emplace());
  settings
      .add("fail-under", request.fail_under,
           "Exit with status 3 if robust accuracy is below this share", {0, 1})
      .incidental()
      .common();
  describe(settings, request.gate_files);
}

ResolvedEvaluation resolve(EvaluationRequest& request, const Context& context) {
  EvaluationOptions& options = request.options;
  Inputs& inputs = request.inputs;
  if (request.audit) {
    take_audits_defaults(request, context);
  }
  resolve_words(request, context.settings);
  if (request.fail_under) {
    check_gate(request);
  }
  request.gate_files.require_usable(request.fail_under.has_value(), "--fail-under");
  options.run.monitor = context.monitor;
  const auto is_function = [](const ModelSource& source) {
    return source.kind() == ModelSource::Kind::kCallable;
  };
  if (!options.run.jobs &&
      (inputs.has_functions() || std::ranges::any_of(request.own_surrogates, is_function))) {
    options.run.jobs = 1;
  }

  LabeledData loaded = load_labeled_data(inputs, context);
  loaded.jobs = options.run.jobs;
  const Dataset& data = loaded.data;
  const ProbedModel& probed = loaded.model;
  options.opaque_model = options.opaque_model || probed.opaque;
  if (request.audit) {
    take_strongest_access(request, probed, context);
  }
  fit_threat_to(probed, options.threat, context);
  DataCheck check = diagnose(loaded, inputs, options.opaque_model, context);
  check.assumed = inputs.assumed;
  if (options.threat.access == Access::kGradients) {
    check.gradient_note = resolve_gradients(request, probed, context);
  }
  if (options.fragility && !request.audit &&
      !can_seek_least_change(options.threat, probed.classifier->has_gradients())) {
    throw InputError("--fragility needs --norm linf or l2, or l1 with --access gradients");
  }
  resolve_attackers(request, data, probed.classifier, context);
  resolve_defenders(request, data, *probed.classifier, context);
  const bool folder_was_given = !options.run.out.empty();
  resolve(options.run, request.audit ? RunKind::kAudit : RunKind::kEvaluate, inputs, context);
  if (inputs.model.kind() == ModelSource::Kind::kEndpoint) {
    keep_endpoints_results_fresh(options.run, folder_was_given, context);
  }
  return {probed.classifier, data, options, request.fail_under, check, request.audit,
          request.gate_files};
}

FinishedEvaluation run(const ResolvedEvaluation& evaluation, const Context& context) {
  const EvaluationRecord record =
      run_evaluation(evaluation.model, evaluation.data, evaluation.options, evaluation.check,
                     {context.settings, context.platform.versions}, evaluation.audit);
  FinishedEvaluation finished{{record.folder, record.header.shard}, summarize_evaluation(record)};
  finished.report = report_evaluation(record, finished.summary);
  save_report(record.folder, finished.report);
  if (evaluation.fail_under) {
    const Gate gate = gate_at_level(finished.summary, *evaluation.fail_under);
    finished.gate_missed = gate.why_missed();
    const Monitor& monitor = evaluation.options.run.monitor;
    if (!monitor.should_stop || !monitor.should_stop()) {  // An interrupted run passes no gate.
      evaluation.gate_files.write(gate);
    }
  }
  return finished;
}

}  // namespace r2b2
