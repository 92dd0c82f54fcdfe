#include "evaluate/summary_json.hpp"

#include "data/support/json.hpp"
#include "evaluate/measure_summary.hpp"
#include "evaluate/tally.hpp"

namespace r2b2 {
namespace {

Json verdicts_json(const EvaluationPlan& plan, const EvaluationSummary& summary) {
  Json verdicts = Json::array();
  for (const auto& verdict : summary.verdicts) {
    verdicts.push_back({{"attacker", attacker_name(verdict.attacker)},
                        {"defense", verdict.defense},
                        {"epsilon", verdict.epsilon},
                        {"attacks", verdict.attacks},
                        {"robust_accuracy", verdict.robust_accuracy},
                        {"interval", {verdict.low, verdict.high}}});
    if (plan.is_audit) {
      verdicts.back().emplace("images", verdict.images);
    }
  }
  return verdicts;
}

Json checks_json(const EvaluationSummary& summary) {
  Json checks = Json::array();
  for (const auto& check : summary.checks) {
    Json voids = Json::array();
    for (const Attacker attacker : check.voids) {
      voids.push_back(attacker_name(attacker));
    }
    checks.push_back({{"name", check.name},
                      {"message", check.message},
                      {"advice", check.advice},
                      {"defense", check.defense ? Json(*check.defense) : Json()},
                      {"epsilon", check.epsilon ? Json(*check.epsilon) : Json()},
                      {"voids", voids}});
  }
  return checks;
}

Json classes_json(const EvaluationPlan& plan) {
  Json classes = Json::array();
  for (const auto& [label, images] : images_by_label(plan)) {
    classes.push_back({{"label", label}, {"name", plan.classes.at(label)}, {"images", images}});
  }
  return classes;
}

Json harm_json(const EvaluationPlan& plan, const EvaluationSummary& summary) {
  Json list = Json::array();
  for (const auto& harm : summary.harm) {
    Json by_class = Json::array();
    for (const auto& [label, changed] : harm.changed_by_class) {
      by_class.push_back(
          {{"label", label}, {"name", plan.classes.at(label)}, {"changed", changed}});
    }
    const auto& done = harm.by_attacker;
    const auto& copies = harm.ordinary;
    list.push_back({{"defense", harm.defense},
                    {"changed", harm.changed},
                    {"spoiled", harm.spoiled},
                    {"mended", harm.mended},
                    {"by_class", by_class},
                    {"by_attacker", done ? Json({{"images", done->images},
                                                 {"wrong", done->wrong},
                                                 {"refused", done->refused},
                                                 {"attacks", done->attacks}})
                                         : Json()},
                    {"ordinary", copies ? Json({{"images", copies->images},
                                                {"alarms", copies->alarms},
                                                {"copies", copies->copies},
                                                {"refused", copies->refused},
                                                {"spoiled", copies->spoiled},
                                                {"mended", copies->mended}})
                                        : Json()}});
  }
  return list;
}

Json measures_json(const EvaluationSummary& summary) {
  Json fragility = Json::array();
  for (const auto& each : summary.fragility) {
    fragility.push_back(
        {{"defense", each.defense},
         {"images", each.epsilons.size()},
         {"median_epsilon", each.median_epsilon ? Json(*each.median_epsilon) : Json()},
         {"by", each.by_gradients ? "gradients" : "labels"},
         {"curve", accuracy_curve(each)}});
  }
  Json corruptions = Json::array();
  for (const auto& each : summary.corruptions) {
    corruptions.push_back({{"defense", each.defense},
                           {"name", each.name},
                           {"severity", each.severity},
                           {"images", each.images},
                           {"accuracy", each.accuracy}});
  }
  Json certified = Json::array();
  for (const auto& each : summary.certified) {
    certified.push_back({{"defense", each.defense},
                         {"radius", each.radius},
                         {"images", each.images},
                         {"accuracy", each.accuracy},
                         {"confidence", each.confidence}});
  }
  Json latency = Json::array();
  for (const auto& [defense, seconds] : summary.latency) {
    latency.push_back({{"defense", defense}, {"seconds", seconds}});
  }
  return {{"fragility", fragility},
          {"corruptions", corruptions},
          {"certified", certified},
          {"latency", latency}};
}

}  // namespace

std::string summary_json(const EvaluationRecord& record, const EvaluationSummary& summary) {
  Json cells = Json::array();
  bool failed = false;
  for (const auto& cell : summary.cells) {
    cells.push_back({{"attack", cell.attack},
                     {"defense", cell.defense},
                     {"epsilon", cell.epsilon},
                     {"clean_accuracy", cell.clean_accuracy},
                     {"attacked", cell.attacked},
                     {"fooled", cell.fooled},
                     {"confirmed", cell.confirmed},
                     {"detected", cell.detected},
                     {"errors", cell.errors},
                     {"robust_accuracy", cell.robust_accuracy},
                     {"median_queries", cell.median_queries ? Json(*cell.median_queries) : Json()},
                     {"max_queries", cell.max_queries}});
    failed = failed || cell.errors > 0;
  }
  Json worst_case = Json::array();
  for (const auto& worst : summary.worst_case) {
    worst_case.push_back({{"defense", worst.defense},
                          {"epsilon", worst.epsilon},
                          {"clean_accuracy", worst.clean_accuracy},
                          {"robust_accuracy", worst.robust_accuracy},
                          {"interval", {worst.low, worst.high}}});
  }
  Json clean = Json::array();
  for (const auto& each : summary.clean) {
    clean.push_back({{"defense", each.defense},
                     {"images", each.images},
                     {"accuracy", each.accuracy},
                     {"interval", {each.low, each.high}}});
  }
  Json json = {{"format", 1},
               {"images", summary.images},
               {"passed_over", record.plan.passed_over},
               {"unreadable", record.plan.unreadable},
               {"other_files", record.plan.other_files},
               {"assumed", record.plan.assumed},
               {"clean", clean},
               {"cells", cells},
               {"worst_case", worst_case},
               {"verdicts", verdicts_json(record.plan, summary)},
               {"harm", harm_json(record.plan, summary)},
               {"warnings", summary.warnings},
               {"checks", checks_json(summary)},
               {"classes", classes_json(record.plan)},
               {"checksums", record.header.checksums},
               {"versions", record.header.versions}};
  json.update(measures_json(summary));
  if (failed) {
    json.emplace("failed_images", summary.failed_images);
  }
  return to_text(json, 2);
}

}  // namespace r2b2
