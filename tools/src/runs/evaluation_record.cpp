// How an evaluation's plan and trials are stored.

#include "runs/evaluation_record.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

#include "data/support/json.hpp"
#include "data/support/text.hpp"

namespace r2b2 {
namespace {

constexpr std::array kNormNames = {"L-infinity", "L2", "L0", "patch", "L1"};
constexpr std::array kUsesNames = {"scores", "label", "surrogate", "gradients"};
constexpr std::array kMeasureNames = {"least-change", "corruptions", "certificate", "latency"};
constexpr std::array kHarmNames = {"none", "wrong", "refused"};

template <class Enum, class Names>
Enum named(const Names& names, const std::string& name) {
  const auto found = std::find(names.begin(), names.end(), name);
  if (found == names.end()) {
    throw std::out_of_range(fmt::format("'{}' is not known", printable(name)));
  }
  return static_cast<Enum>(found - names.begin());
}

Threat threat_from(const Json& plan) {
  Threat threat{.norm = named<Norm>(kNormNames, plan.at("norm")), .queries = plan.at("queries")};
  const std::string access = plan.at("access");
  if (const std::size_t digit = access.find_first_of("123456789"); digit != std::string::npos) {
    threat.top_k = std::stoi(access.substr(digit));
  }
  for (const Access each : {Access::kScores, Access::kTopK, Access::kLabel, Access::kGradients}) {
    threat.access = each;
    if (access_name(threat) == access) {
      return threat;
    }
  }
  throw std::out_of_range(fmt::format("'{}' is not known", printable(access)));
}

CellKey cell_from(const Json& json) {
  return {json.at("attack"), json.at("defense"), json.at("epsilon")};
}

Probes probes_from(const Json& json) {
  Probes probes{.labels = json.at("labels"),
                .opaque = json.at("opaque"),
                .random = json.at("random"),
                .probed = json.at("probed"),
                .flat = json.at("flat"),
                .told_label = json.at("told_label"),
                .noise_averaged = json.at("noise_averaged")};
  for (const auto& [defense, each] : json.at("baselines").items()) {
    probes.baselines[defense] = {each.at("images"), each.at("accuracy"), each.at("commonest"),
                                 each.at("share"), each.at("constant")};
  }
  const Json changes = json.value("changes", Json::object());
  for (const auto& [defense, list] : changes.items()) {
    std::vector<ChangedAnswer>& changed = probes.changes[defense];
    for (const Json& each : list) {
      changed.push_back({each.at(0), each.at(1), each.at(2)});
    }
  }
  probes.tried_for_harm = json.value("tried_for_harm", std::vector<std::string>());
  probes.recipe_unused = json.value("recipe_unused", std::vector<std::string>());
  probes.overlap = json.value("overlap", "");
  probes.gradient_note = json.value("gradient_note", "");
  probes.with_moves = json.value("with_moves", probes.with_moves);
  probes.left_out = json.value("left_out", probes.left_out);
  for (const Json& each : json.value("first_answers", Json::array())) {
    probes.first_answers[each.at(0)] = {each.at(1), each.at(2)};
  }
  const Json ordinary = json.value("ordinary", Json::object());
  for (const auto& [defense, each] : ordinary.items()) {
    probes.ordinary[defense] = {each.at(0), each.at(1), each.at(2),
                                each.at(3), each.at(4), each.at(5)};
  }
  return probes;
}

Json probes_json(const Probes& probes) {
  Json baselines = Json::object();
  for (const auto& [defense, each] : probes.baselines) {
    baselines[defense] = {{"images", each.images},
                          {"accuracy", each.accuracy},
                          {"commonest", each.commonest},
                          {"share", each.share},
                          {"constant", each.constant}};
  }
  Json changes = Json::object();
  for (const auto& [defense, changed] : probes.changes) {
    Json& list = changes[defense] = Json::array();
    for (const auto& [image, bare, defended] : changed) {
      list.push_back({image, bare, defended});
    }
  }
  Json first_answers = Json::array();
  for (const auto& [image, answer] : probes.first_answers) {
    first_answers.push_back({image, answer.label, answer.margin});
  }
  Json ordinary = Json::object();
  for (const auto& [defense, each] : probes.ordinary) {
    ordinary[defense] = {each.images,  each.alarms,  each.copies,
                         each.refused, each.spoiled, each.mended};
  }
  return {{"labels", probes.labels},
          {"ordinary", ordinary},
          {"opaque", probes.opaque},
          {"random", probes.random},
          {"probed", probes.probed},
          {"flat", probes.flat},
          {"told_label", probes.told_label},
          {"noise_averaged", probes.noise_averaged},
          {"baselines", baselines},
          {"changes", changes},
          {"tried_for_harm", probes.tried_for_harm},
          {"recipe_unused", probes.recipe_unused},
          {"overlap", probes.overlap},
          {"gradient_note", probes.gradient_note},
          {"left_out", probes.left_out},
          {"with_moves", probes.with_moves},
          {"first_answers", first_answers}};
}

EvaluationPlan evaluation_plan_from(const Json& json, const RunHeader& header) {
  EvaluationPlan plan{.dataset = json.at("dataset"),
                      .classes = json.at("classes"),
                      .threat = threat_from(json),
                      .epsilons = json.at("epsilons"),
                      .targeted = json.at("targeted"),
                      .cascade = json.at("cascade"),
                      .correct_only = json.value("correct_only", false),
                      .passed_over = json.at("passed_over"),
                      .warnings = json.at("warnings"),
                      .images = json.at("images"),
                      .defenses = json.at("defenses"),
                      .has_surrogates = header.checksums.contains("surrogate"),
                      .random = json.value("random", std::vector<std::string>()),
                      .assumed = json.value("assumed", std::vector<std::string>()),
                      .unreadable = json.value("unreadable", 0),
                      .other_files = json.value("other_files", 0),
                      .is_audit = header.kind == RunKind::kAudit,
                      .further_images = json.value("further_images", std::vector<int>())};
  if (json.contains("class_counts")) {
    const Json& counts = json.at("class_counts");
    plan.sample = json.at("sample");
    plan.class_counts = {counts.at("sample"), counts.at("data")};
    plan.label_note = json.at("label_note");
    if (plan.class_counts.sample.size() != plan.classes.size() ||
        plan.class_counts.data.size() != plan.classes.size()) {
      throw std::out_of_range("the plan doesn't count each class");
    }
  } else if (std::ranges::any_of(header.settings, [](const auto& setting) {
               return setting.first == "image-ids" && !setting.second.empty();
             })) {
    plan.sample = "given";
  }
  for (const std::string& defense : plan.defenses) {
    const Json& clean = json.at("clean").at(defense);
    plan.clean[defense] = {clean.at("correct"), clean.at("errors"),
                           clean.value("failed", std::vector<int>()), clean.value("error", "")};
  }
  for (const Json& cell : json.at("cells")) {
    plan.cells.push_back({cell_from(cell), named<Uses>(kUsesNames, cell.at("uses"))});
    if (!plan.clean.contains(plan.cells.back().key.defense)) {
      throw std::out_of_range("a cell's defense is not in the plan");
    }
  }
  for (const Json& source : json.value("sources", Json::array())) {
    plan.sources.push_back({source.at(0), source.at(1)});
  }
  if (!plan.sources.empty() && plan.sources.size() != plan.images.size()) {
    throw std::out_of_range("the plan doesn't name each image");
  }
  if (json.contains("probes")) {
    plan.probes = probes_from(json.at("probes"));
  }
  if (plan.images.empty() || plan.epsilons.empty() || plan.classes.empty()) {
    throw std::out_of_range("the plan has no images, epsilons or classes");
  }
  return plan;
}

Trial measured_from(const Json& row) {
  Trial trial{{.defense = row.at("defense")}, row.at("image"), row.at("label")};
  trial.measurement = {.measure = named<ImageMeasure>(kMeasureNames, row.at("measure")),
                       .by_gradients = row.value("by_gradients", false),
                       .confidence = row.value("confidence", 0.0),
                       .right = row.value("right", "")};
  if (row.contains("value")) {
    trial.measurement->value = row.at("value").get<double>();
  }
  if (row.contains("error")) {
    trial.error = row.at("error").get<std::string>();
  }
  return trial;
}

Json measured_json(const Trial& trial, const Measurement& found) {
  Json row = {{"format", 1},
              {"measure", kMeasureNames.at(static_cast<int>(found.measure))},
              {"defense", trial.cell.defense},
              {"image", trial.image},
              {"label", trial.label}};
  if (trial.error) {
    row.emplace("error", *trial.error);
  }
  if (found.value) {
    row.emplace("value", *found.value);
  }
  if (found.measure == ImageMeasure::kLeastChange) {
    row.emplace("by_gradients", found.by_gradients);
  } else if (found.measure == ImageMeasure::kCertificate) {
    row.emplace("confidence", found.confidence);
  } else if (found.measure == ImageMeasure::kCorruptions) {
    row.emplace("right", found.right);
  }
  return row;
}

Trial trial_from(const Json& row) {
  if (row.contains("measure")) {
    return measured_from(row);
  }
  Trial trial{cell_from(row), row.at("image"), row.at("label")};
  if (row.contains("target")) {
    trial.target = row.at("target").get<int>();
  }
  if (row.value("skipped", false)) {
    return trial;
  }
  if (row.contains("error")) {
    trial.error = row.at("error").get<std::string>();
  }
  trial.outcome = row.at("fooled").get<bool>() ? Trial::Outcome::kFooled
                  : trial.error                ? Trial::Outcome::kModelFailed
                                               : Trial::Outcome::kWithstood;
  trial.queries = row.at("queries");
  trial.rejections = row.value("rejections", 0);
  trial.detected = row.value("detected", false);
  trial.revision = row.value("defense_revision", 1);
  trial.harm = named<Trial::Harm>(kHarmNames, row.value("harm", kHarmNames.front()));
  if (row.contains("closest")) {
    trial.closest = row.at("closest").get<double>();
  }
  trial.cut_short = row.value("cut_short", false);
  trial.checksum = row.value("checksum", "");
  if (row.contains("source")) {
    trial.source = {row.at("source").at(0), row.at("source").at(1)};
  }
  if (row.contains("gradient_passes")) {
    trial.gradients = {row.at("gradient_passes"), row.at("flat_gradient"), row.at("saturated"),
                       row.value("found_by_square", false)};
  }
  if (trial.outcome == Trial::Outcome::kFooled) {
    trial.example = {row.value("confirmed", false), row.at("adversarial_label"),
                     row.value("distance", 0.0), row.value("file", "")};
  }
  return trial;
}

Json clean_json(const CleanResult& clean) {
  Json json = {{"correct", clean.correct}, {"errors", clean.errors}};
  if (clean.errors > 0) {
    json.update({{"error", clean.first_error}, {"failed", clean.failed}});
  }
  return json;
}

}  // namespace

EvaluationRecord EvaluationRecord::from(const StoredRun& run) {
  try {
    EvaluationRecord record{run.folder, run.header,
                            evaluation_plan_from(Json::parse(run.plan), run.header)};
    for (const std::string& row : run.rows) {
      record.rows.push_back(trial_from(Json::parse(row)));
    }
    return record;
  } catch (const Json::exception& error) {
    throw_damaged(run.folder, error.what());
  } catch (const std::out_of_range& error) {
    throw_damaged(run.folder, error.what());
  }
}

std::string stored_form(const EvaluationPlan& plan) {
  Json clean = Json::object();
  for (const std::string& defense : plan.defenses) {
    clean.emplace(defense, clean_json(plan.clean.at(defense)));
  }
  Json cells = Json::array();
  for (const auto& [key, uses] : plan.cells) {
    cells.push_back({{"attack", key.attack},
                     {"defense", key.defense},
                     {"epsilon", key.epsilon},
                     {"uses", kUsesNames.at(static_cast<int>(uses))}});
  }
  Json json = {
      {"dataset", plan.dataset},
      {"classes", plan.classes},
      {"norm", norm_name(plan.threat.norm)},
      {"epsilons", plan.epsilons},
      {"queries", plan.threat.queries},
      {"targeted", plan.targeted},
      {"cascade", plan.cascade},
      {"access", access_name(plan.threat)},
      {"correct_only", plan.correct_only},
      {"passed_over", plan.passed_over},
      {"warnings", plan.warnings},
      {"images", plan.images},
      {"sample", plan.sample},
      {"class_counts", {{"sample", plan.class_counts.sample}, {"data", plan.class_counts.data}}},
      {"label_note", plan.label_note},
      {"defenses", plan.defenses},
      {"clean", clean},
      {"probes", probes_json(plan.probes)},
      {"assumed", plan.assumed},
      {"unreadable", plan.unreadable},
      {"other_files", plan.other_files},
      {"cells", cells}};
  for (const auto& [file, checksum] : plan.sources) {
    json.emplace("sources", Json::array()).first->push_back(Json::array({file, checksum}));
  }
  if (plan.is_audit) {
    json.emplace("further_images", plan.further_images);
  }
  if (!plan.random.empty()) {
    json.emplace("random", plan.random);
  }
  return to_text(json);
}

std::string stored_form(const Trial& trial) {
  if (trial.measurement) {
    return to_text(measured_json(trial, *trial.measurement));
  }
  Json row = {{"format", 1},
              {"attack", trial.cell.attack},
              {"defense", trial.cell.defense},
              {"epsilon", trial.cell.epsilon},
              {"image", trial.image},
              {"label", trial.label}};
  if (trial.target) {
    row.emplace("target", *trial.target);
  }
  if (trial.outcome == Trial::Outcome::kSkipped) {
    row.emplace("skipped", true);
    return to_text(row);
  }
  if (trial.error) {
    row.emplace("error", *trial.error);
  }
  row.update({{"queries", trial.queries},
              {"rejections", trial.rejections},
              {"detected", trial.detected},
              {"fooled", trial.outcome == Trial::Outcome::kFooled}});
  if (trial.revision > 1) {
    row.emplace("defense_revision", trial.revision);
  }
  if (trial.harm != Trial::Harm::kNone) {
    row.emplace("harm", kHarmNames.at(static_cast<int>(trial.harm)));
  }
  if (trial.gradients) {
    row.update({{"gradient_passes", trial.gradients->passes},
                {"flat_gradient", trial.gradients->flat},
                {"saturated", trial.gradients->saturated}});
  }
  if (trial.gradients && trial.gradients->found_by_square) {
    row.emplace("found_by_square", true);
  }
  if (trial.closest) {
    row.update({{"closest", *trial.closest}, {"cut_short", trial.cut_short}});
  }
  if (!trial.checksum.empty()) {
    row.emplace("checksum", trial.checksum);
    row.emplace("source", Json::array({trial.source.file, trial.source.checksum}));
  }
  if (trial.outcome == Trial::Outcome::kFooled) {
    row.update({{"confirmed", trial.example.confirmed},
                {"adversarial_label", trial.example.label},
                {"distance", trial.example.distance},
                {"file", trial.example.file}});
  }
  return to_text(row);
}

std::string norm_name(Norm norm) { return kNormNames.at(static_cast<int>(norm)); }

std::string epsilon_text(double epsilon) {
  const double steps = epsilon * 255;
  const bool in_steps = epsilon > 0 && epsilon < 1 && std::abs(steps - std::round(steps)) < 1e-9 &&
                        std::lround(steps) % 51 != 0;
  if (in_steps) {
    return fmt::format("{}/255", std::lround(steps));
  }
  return epsilon >= 1e4 ? fmt::format("{:.0f}", epsilon) : fmt::format("{:.4g}", epsilon);
}

std::string change_text(Norm norm, double size) {
  if (std::isinf(size)) {
    return "none found";
  }
  return norm == Norm::kLinf ? fmt::format("{:.3g}/255", 255 * size) : fmt::format("{:.3g}", size);
}

std::string image_name(const EvaluationPlan& plan, std::size_t place) {
  return place < plan.sources.size() && !plan.sources[place].file.empty()
             ? printable(plan.sources[place].file)
             : fmt::format("image {}", plan.images.at(place));
}

std::string access_name(const Threat& threat) {
  switch (threat.access) {
    case Access::kTopK:
      return fmt::format("the top {} scores", threat.top_k);
    case Access::kLabel:
      return "only the label";
    case Access::kGradients:
      return "every score and the gradients";
    case Access::kScores:
      break;
  }
  return "every score";
}

std::filesystem::path clean_file(int image) { return fmt::format("clean/{}.npy", image); }

}  // namespace r2b2
