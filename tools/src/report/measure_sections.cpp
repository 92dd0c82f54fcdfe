#include "report/measure_sections.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "data/support/text.hpp"
#include "evaluate/measure_summary.hpp"
#include "report/evaluation_words.hpp"
#include "runs/statistics.hpp"

namespace r2b2 {
namespace {

/// How one defense fares under corruptions.
struct CorruptionGrid {
  std::string defense;
  int images = 0;
  /// Each corruption's name, and the accuracy at each severity.
  std::vector<std::pair<std::string, std::vector<double>>> rows;
  std::vector<double> all;
};

std::vector<CorruptionGrid> corruption_grids(const EvaluationSummary& summary) {
  std::vector<CorruptionGrid> grids;
  for (const auto& each : summary.corruptions) {
    if (grids.empty() || grids.back().defense != each.defense) {
      grids.push_back({each.defense, each.images});
    }
    CorruptionGrid& grid = grids.back();
    if (each.severity == 1) {
      grid.rows.emplace_back(each.name, std::vector<double>());
    }
    grid.rows.back().second.push_back(grid.all.emplace_back(each.accuracy));
  }
  return grids;
}

/// The mean accuracy under corruptions, with the clean accuracy of the same images. Those may be
/// fewer than the whole sample.
std::string corruption_sentence(const EvaluationPlan& plan, const CorruptionGrid& grid) {
  const std::vector<int>& correct = plan.clean.at(grid.defense).correct;
  const auto right = std::count_if(plan.images.begin(), plan.images.begin() + grid.images,
                                   [&](int id) { return std::ranges::count(correct, id) > 0; });
  return fmt::format("{}, mean accuracy under natural corruptions is {} on {}, and {} without.",
                     with_defense(grid.defense), percent(mean(grid.all)),
                     counted(grid.images, "image"),
                     percent(static_cast<double>(right) / grid.images));
}

Table certified_table(const EvaluationSummary& summary) {
  Table table{{"defense", "L2 radius", "images", "certified accuracy"}, {}};
  for (const auto& each : summary.certified) {
    table.rows.push_back({each.defense, fmt::format("{:.4g}", each.radius),
                          std::to_string(each.images), percent(each.accuracy)});
  }
  return table;
}

void add_fragility(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary) {
  const bool in_steps = plan.threat.norm == Norm::kLinf;
  Chart chart{.title = "Accuracy against epsilon",
              .x_label = in_steps ? "epsilon, in 255ths" : "epsilon",
              .y_label = "accuracy (%)",
              .log_x = true,
              .stepped = true,
              .percent = true};
  for (const auto& each : summary.fragility) {
    Chart::Series& series = chart.series.emplace_back(Chart::Series{
        fmt::format("{}, {}", each.defense, counted(std::ssize(each.epsilons), "image"))});
    const auto curve = accuracy_curve(each);
    for (std::size_t i = 1; i < curve.size(); ++i) {
      // The line starts with the fall from clean accuracy, since the axis has no 0.
      for (std::size_t level = i == 1 ? 0 : i; level <= i; ++level) {
        series.x.push_back(curve[i].first * (in_steps ? 255 : 1));
        series.y.push_back(100 * curve[level].second);
      }
    }
  }
  page.heading("How fragile");
  page.chart(chart);
  page.paragraph(
      std::string("Each step is the least change that was found to fool the model on one image. A "
                  "smaller one may exist, so the true curve lies on or below this one. The median "
                  "is over the images that are classified correctly.") +
          (summary.fragility.front().by_gradients
               ? ""
               : " This search saw only labels. One with gradients finds far smaller changes."),
      Page::Tone::kNote);
}

void add_corruptions(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary) {
  page.heading("Natural corruptions");
  for (const CorruptionGrid& grid : corruption_grids(summary)) {
    Table table{{"corruption", "severity 1", "2", "3", "4", "5"}, {}};
    for (const auto& [name, accuracies] : grid.rows) {
      std::vector<std::string>& row = table.rows.emplace_back(1, name);
      std::ranges::transform(accuracies, std::back_inserter(row), percent);
    }
    page.paragraph(corruption_sentence(plan, grid));
    page.table(table);
  }
  page.paragraph(
      "These follow ten of the corruptions of Hendrycks and Dietterich (2019). Glass blur, snow, "
      "frost, fog and elastic warping are left out, so the mean is not that of ImageNet-C.",
      Page::Tone::kNote);
}

}  // namespace

std::vector<std::string> fragility_sentences(const EvaluationPlan& plan,
                                             const EvaluationSummary& summary) {
  std::vector<std::string> lines;
  for (const auto& each : summary.fragility) {
    lines.push_back(fmt::format(
        "{}, the median of the least change that fooled the model is {} ({}, sought with {}).",
        with_defense(each.defense),
        each.median_epsilon ? change_text(plan.threat.norm, *each.median_epsilon) : "unknown",
        counted(std::ssize(each.epsilons), "image"), each.by_gradients ? "gradients" : "labels"));
  }
  return lines;
}

std::optional<std::pair<std::string, double>> worst_corruption(const EvaluationSummary& summary) {
  const std::vector<CorruptionGrid> grids = corruption_grids(summary);
  if (grids.empty()) {
    return std::nullopt;
  }
  const auto worst =
      std::ranges::min(grids.front().rows, {}, [](const auto& row) { return mean(row.second); });
  return std::pair(worst.first, mean(worst.second));
}

std::string measures_text(const EvaluationPlan& plan, const EvaluationSummary& summary) {
  std::vector<std::string> lines = fragility_sentences(plan, summary);
  for (const CorruptionGrid& grid : corruption_grids(summary)) {
    lines.push_back(corruption_sentence(plan, grid));
  }
  return (lines.empty() ? "" : "\n" + join(lines, "\n") + "\n") +
         (summary.certified.empty() ? "" : "\n" + certified_table(summary).as_text());
}

void add_measures(Page& page, const EvaluationPlan& plan, const EvaluationSummary& summary) {
  if (!summary.fragility.empty()) {
    add_fragility(page, plan, summary);
  }
  if (!summary.certified.empty()) {
    page.heading("Certified accuracy");
    page.table(certified_table(summary));
    page.paragraph(
        fmt::format(
            "This is a lower bound, for any attack: within the radius, the smoothed model "
            "keeps the right label. Each image's certificate holds with a confidence of "
            "{:g}%. A single answer is a vote of finitely many copies, and may refuse.",
            100 * std::ranges::min(summary.certified, {}, &EvaluationSummary::Certified::confidence)
                      .confidence),
        Page::Tone::kNote);
  }
  if (!summary.corruptions.empty()) {
    add_corruptions(page, plan, summary);
  }
}

}  // namespace r2b2
