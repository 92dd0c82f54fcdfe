#include "api/audit_request.hpp"

#include <fmt/core.h>

#include "defense/defenses.hpp"
#include "inputs/kits.hpp"
#include "models/adapter/model_folder.hpp"

namespace r2b2 {

EvaluationRequest audit_request(EvaluationRequest request) {
  constexpr int kMostImages = 100'000;
  request.options.images.count = kMostImages;
  request.options.fragility = request.options.corruptions = true;
  request.audit.emplace();
  return request;
}

void describe_for_an_audit(Settings& settings, EvaluationOptions& options, AuditLimits& limits) {
  Settings all;
  describe(all, options.images);
  describe(all, options.run);
  for (const char* name : {"images", "sample", "image-ids", "target", "seed", "jobs", "out"}) {
    settings.adopt(all.at(name));
  }
  settings.at("images").help = "The most images to take";
  settings.at("sample").help = "In which order: first, random or balanced (default: random)";
  for (const char* name : {"images", "queries", "access", "defense"}) {
    settings.at(name).is_common = false;
  }
  settings.at("epsilon").help = "Radii of the ball (default: the data set's, the kit's, or 4/255)";
  settings.at("access").help += " (default: all that the model has)";
  settings.add("close", limits.close,
               "The share of an image's margin within which an attack must come for all others to "
               "get their whole budget",
               {0, 1});
}

void take_audits_defaults(EvaluationRequest& request, const Context& context) {
  EvaluationOptions& options = request.options;
  Inputs& inputs = request.inputs;
  options.attacks = {"standard"};
  options.cascade = true;
  options.shared_state = false;
  options.images.correct_only = false;
  options.run.shard.clear();
  if (options.images.ids.empty() && !options.images.sample) {
    options.images.sample = ImageSelection::Sample::kRandom;
  }
  inputs.fits_any_picture = true;
  const bool names_a_kit = !inputs.defender.empty() && inputs.defender != "none";
  if ((names_a_kit || inputs.own_kit.purifier || inputs.kit_functions.purifier) &&
      !context.settings.given("defense") && options.defenses == std::vector<std::string>{"none"}) {
    options.defenses.emplace_back("r2b2");
  }
  for (const std::string& defense : options.defenses) {
    if (DefenseStack(defense).traits().told_label) {
      throw InputError(fmt::format(
          "{} is told each image's label, so it can't be deployed or audited", defense));
    }
  }
  if (options.epsilons.empty() && options.threat.norm == Norm::kLinf &&
      inputs.data.known() == nullptr) {
    constexpr double kForPhotographs = 4.0 / 255;
    const DefenderKit kit = names_a_kit ? open_kit(named_kit(inputs.defender, context.platform),
                                                   "cpu", context.platform)
                                        : inputs.own_kit;
    options.epsilons = {kit.epsilon.value_or(kForPhotographs)};
  }
}

void take_strongest_access(EvaluationRequest& request, const ProbedModel& model,
                           const Context& context) {
  Threat& threat = request.options.threat;
  const ModelSource& source = request.inputs.model;
  if (context.settings.given("access") || threat.access != Access::kScores ||
      counts_pixels(threat.norm)) {
    return;
  }
  // An ONNX file normally has gradients. If it has none, they are still requested, so that the
  // verdict reports why they are missing.
  if (model.classifier->has_gradients() ||
      (source.kind() == ModelSource::Kind::kFile && is_onnx_file(model_file_in(source.location)) &&
       !model.gradient_remark().empty())) {
    threat.access = Access::kGradients;
  }
}

}  // namespace r2b2
