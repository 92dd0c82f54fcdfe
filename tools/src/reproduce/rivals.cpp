#include "reproduce/rivals.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>

#include "api/evaluation_request.hpp"
#include "data/support/text.hpp"
#include "data/support/yaml_settings.hpp"
#include "evaluate/summary.hpp"
#include "evaluate/tally.hpp"
#include "evaluate/trial.hpp"

namespace r2b2 {
namespace {

/// The model, the data and the kit that the run had.
ResolvedEvaluation reopened(const EvaluationRecord& record, const std::filesystem::path& data_dir,
                            const Context& context) {
  EvaluationRequest request;
  Settings settings;
  describe(settings, request);
  read_yaml_file(record.folder / "config.yaml", settings);
  if (!data_dir.empty()) {
    settings.set("data-dir", data_dir.string());
  }
  return resolve(request, {context.platform, settings, context.monitor});
}

/// The defenses alternate in short turns, so that a change in the machine's speed affects them all
/// alike.
void send_clean_images(const ResolvedEvaluation& evaluation, Rivals& rivals) {
  constexpr int kTurn = 25;
  const Dataset& data = evaluation.data;
  const TrialRunner runner{evaluation.model, data, evaluation.options};
  const Rng rng = Rng(evaluation.options.run.seed).split("clean");
  std::vector<std::shared_ptr<Classifier>> defended;
  defended.reserve(rivals.rows.size());
  for (const Rivals::Row& row : rivals.rows) {
    defended.push_back(runner.fresh(DefenseStack(row.defense), 0, rng.split(row.defense)));
  }
  rivals.clean_images = std::min(rivals.clean_images, data.size());
  for (int first = 0; first < rivals.clean_images; first += kTurn) {
    evaluation.options.run.monitor.check_stop();
    std::vector<Image> images;
    for (int id = first; id < std::min(first + kTurn, rivals.clean_images); ++id) {
      images.push_back(data.image(id));
    }
    const std::vector<Answer> bare = evaluation.model->classify(images);
    for (std::size_t k = 0; k < defended.size(); ++k) {
      Rivals::Row& row = rivals.rows[k];
      const std::clock_t start = std::clock();
      for (std::size_t i = 0; i < images.size(); ++i) {
        const int label = data.labels[first + i];
        const bool right = defended[k]->classify(images[i]).label() == label;
        row.correct += right ? 1 : 0;
        row.spoiled += !right && bare[i].label() == label ? 1 : 0;
      }
      row.seconds += static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
    }
  }
}

std::string verdict_cell(const EvaluationSummary::Verdict& verdict) {
  return fmt::format("{:.0f}% ({:.0f} to {:.0f}){}", 100 * verdict.robust_accuracy,
                     100 * verdict.low, 100 * verdict.high,
                     verdict.voided_by.empty() ? "" : ", void: " + join(verdict.voided_by, ", "));
}

}  // namespace

Rivals compare_rivals(const EvaluationRecord& record, int clean_images,
                      const std::filesystem::path& data_dir, const Context& context) {
  const EvaluationSummary summary = summarize_evaluation(record);
  Rivals rivals{summary.images, clean_images};
  for (const std::string& defense : record.plan.defenses) {
    Rivals::Row& row = rivals.rows.emplace_back(Rivals::Row{defense});
    std::copy_if(summary.verdicts.begin(), summary.verdicts.end(), std::back_inserter(row.verdicts),
                 [&](const auto& verdict) { return verdict.defense == defense; });
    for (const EvaluationSummary::Harm& harm : summary.harm) {
      row.harm = harm.defense == defense ? harm.by_attacker : row.harm;
    }
  }
  send_clean_images(reopened(record, data_dir, context), rivals);
  return rivals;
}

Table table_of(const Rivals& rivals) {
  Table table{{"defense", "clean", "spoiled", "harmed by an attacker"}};
  for (const EvaluationSummary::Verdict& verdict : rivals.rows.front().verdicts) {
    table.header.push_back(attacker_name(verdict.attacker));
  }
  table.header.emplace_back("ms a query");
  const double images = rivals.clean_images;
  for (const Rivals::Row& row : rivals.rows) {
    std::vector<std::string>& cells = table.rows.emplace_back(std::vector<std::string>{
        row.defense, percent(row.correct / images), percent(row.spoiled / images),
        row.harm ? fmt::format("{} of {}", row.harm->wrong + row.harm->refused, row.harm->images)
                 : "-"});
    std::transform(row.verdicts.begin(), row.verdicts.end(), std::back_inserter(cells),
                   verdict_cell);
    cells.push_back(fmt::format("{:.2f}", 1e3 * row.seconds / images));
  }
  return table;
}

std::string caption_of(const Rivals& rivals) {
  return fmt::format(
      "Each attacker's verdict is the robust accuracy on {} images, with its 95% interval. Harmed "
      "images get a wrong label or none after an attack on them; that count is a lower bound. The "
      "other columns are from one stream of {} clean images, in which a spoiled image is one that "
      "only the bare model gets right.",
      rivals.attacked_images, rivals.clean_images);
}

}  // namespace r2b2
